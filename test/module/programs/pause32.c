/* A 32-bit program that needs no 32-bit libraries. */
#define SYS_PAUSE 29

void _start(void)
{
	for (;;) {
		int call = SYS_PAUSE;

		__asm__ volatile("int $0x80" : "+a"(call));
	}
}
