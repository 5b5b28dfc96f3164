/*
 * A whole guest for `qemu-system-x86_64 -kernel`. It fills its memory, and then writes and reads its disk without a pause.
 * On its serial port it says "ready", and answers each line with "whole" or with what is wrong.
 */
typedef unsigned int word;

#define MEMORY ((word *)(16 << 20))
#define MEMORY_WORDS ((128 << 20) / 4)
#define SECTORS 512
#define SECTOR_WORDS 128
enum { SERIAL = 0x3f8, SERIAL_STATUS = 0x3fd, HAS_INPUT = 1, TAKES_OUTPUT = 0x20 };
enum { DISK_DATA = 0x1f0, DISK_COUNT = 0x1f2, DISK_SECTOR, DISK_MODE = 0x1f6, DISK_COMMAND };
enum { FAILED = 1, BUSY = 0x80, BY_NUMBER = 0xe0, READ = 0x20, WRITE = 0x30 };

static char stack[4096] __attribute__((used));
/* The header of a Multiboot kernel, and its entry. */
asm(".text; .align 4; .long 0x1badb002, 0, -0x1badb002; .globl _start; _start: mov $stack + 4096, %esp; call run");

static unsigned char in(short port) { unsigned char value; asm volatile("inb %1, %0" : "=a"(value) : "d"(port)); return value; }
static void out(short port, char value) { asm volatile("outb %0, %1" : : "a"(value), "d"(port)); }
static word pattern(word at) { return (at + 1) * 0x9e3779b1; }

static void say(const char *line)
{
	for (; *line; out(SERIAL, *line++))
		while (!(in(SERIAL_STATUS) & TAKES_OUTPUT))
			;
}

static void must(int holds, const char *complaint)
{
	if (holds)
		return;
	say(complaint);
	asm volatile("cli; hlt");
}

static void await_disk(void)
{
	while (in(DISK_COMMAND) & BUSY)
		;
	must(!(in(DISK_COMMAND) & FAILED), "broken: a request failed\n");
}

static void begin(int command, word sector)
{
	out(DISK_MODE, BY_NUMBER);
	out(DISK_COUNT, 1);
	for (int byte = 0; byte < 3; byte++)
		out(DISK_SECTOR + byte, sector >> 8 * byte);
	out(DISK_COMMAND, command);
	await_disk();
}

/* Each turn writes one sector, and reads the one before. */
static void use_disk(word turn)
{
	begin(WRITE, turn % SECTORS);
	for (word at = 0; at < SECTOR_WORDS; at++)
		asm volatile("outl %0, %1" : : "a"(pattern(turn * SECTOR_WORDS + at)), "d"((short)DISK_DATA));
	await_disk();
	if (!turn--)
		return;
	begin(READ, turn % SECTORS);
	for (word at = 0, value; at < SECTOR_WORDS; at++) {
		asm volatile("inl %1, %0" : "=a"(value) : "d"((short)DISK_DATA));
		must(value == pattern(turn * SECTOR_WORDS + at), "broken: a sector differs\n");
	}
}

void run(void)
{
	for (word at = 0; at < MEMORY_WORDS; at++)
		MEMORY[at] = pattern(at);
	say("ready\n");
	for (word turn = 0;;) {
		use_disk(turn++);
		if (!(in(SERIAL_STATUS) & HAS_INPUT) || in(SERIAL) != '\n')
			continue;
		for (int more = 0; more < 8; more++)
			use_disk(turn++);
		for (word at = 0; at < MEMORY_WORDS; at++)
			must(MEMORY[at] == pattern(at), "broken: its memory differs\n");
		say("whole\n");
	}
}
