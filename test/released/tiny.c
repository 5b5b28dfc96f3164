/* The subject of the fixtures: no C library, and one page of known text. */
#include <asm/unistd.h>

static volatile char page[4096] __attribute__((aligned(4096)));

void _start(void)
{
	for (unsigned int at = 0; at < sizeof(page); at++)
		page[at] = 'a' + at % 26;
#ifdef __aarch64__
	for (;;)
		__asm__ volatile("mov x0, #0; mov x1, #0; mov x2, #0; mov x3, #0; mov x8, %0; svc #0"
				 :
				 : "i"(__NR_ppoll)
				 : "x0", "x1", "x2", "x3", "x8", "memory");
#else
	for (long call;;)
		__asm__ volatile("syscall" : "=a"(call) : "a"(__NR_pause) : "rcx", "r11", "memory");
#endif
}
