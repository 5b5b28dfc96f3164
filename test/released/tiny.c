/* The subject of the fixtures: no C library, and one page of known text. */
#include <asm/unistd.h>

static volatile char page[4096] __attribute__((aligned(4096)));

void _start(void)
{
	for (unsigned int at = 0; at < sizeof(page); at++)
		page[at] = 'a' + at % 26;
	for (long call;;)
		__asm__ volatile("syscall" : "=a"(call) : "a"(__NR_pause) : "rcx", "r11", "memory");
}
