/* A 32-bit program that needs no 32-bit library: build it with -m32 -nostdlib -static. */
static int call(int number, int a, const char *b, int c)
{
	asm volatile("int $0x80" : "+a"(number) : "b"(a), "c"(b), "d"(c) : "memory");
	return number;
}

void _start(void)
{
	enum { EXIT = 1, READ = 3, WRITE = 4 };
	static char line[64];

	call(WRITE, 1, "ready\n", 6);
	while (call(READ, 0, line, sizeof(line)) > 0)
		call(WRITE, 1, "whole\n", 6);
	call(EXIT, 0, 0, 0);
}
