/*
 * The subject of the second release's fixtures: no C library, and 12 MiB of known text. With SHARED, 2 MiB of it, in
 * memory that it shares with a child.
 */
#include <asm/unistd.h>
#include <linux/mman.h>

#ifdef SHARED
enum { BYTES = 2 << 20, SHARING = MAP_SHARED };
#else
enum { BYTES = 12 << 20, SHARING = MAP_PRIVATE };
#endif

static long call(long number, long bytes, long protection, long flags)
{
	register long r10 __asm__("r10") = flags, r8 __asm__("r8") = -1, r9 __asm__("r9") = 0;

	__asm__ volatile("syscall"
			 : "+a"(number)
			 : "D"(0L), "S"(bytes), "d"(protection), "r"(r10), "r"(r8), "r"(r9)
			 : "rcx", "r11", "memory");
	return number;
}

void _start(void)
{
	volatile char *text = (char *)call(__NR_mmap, BYTES, PROT_READ | PROT_WRITE, SHARING | MAP_ANONYMOUS);

	if (SHARING == MAP_SHARED)
		call(__NR_fork, 0, 0, 0);
	for (int at = 0; at < BYTES; at++)
		text[at] = 'a' + at % 4096 % 26;
	for (;;)
		call(__NR_pause, 0, 0, 0);
}
