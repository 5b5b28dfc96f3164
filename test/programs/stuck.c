/*
 * stuck FILE [TAG]: holds 16 MiB, and 2 MiB of shared memory. FILE is on a fuse-server. Stop that, and send a line:
 * a second thread then unmaps FILE, and waits for its write-back with the memory lock held, until the server goes on.
 * After the line `e`, a child in the same address space is stuck in exec too. It prints `stuck`, and that child's PID or 0.
 */
#include "common.h"
#include <sched.h>

static char *mapped;
static int turns[2][2];
static volatile pid_t unmapper, execer;

/* They are started ahead, since that takes the lock. */
static void await_turn(int turn, volatile pid_t *id)
{
	char byte;

	MUST(read(turns[turn][0], &byte, 1) == 1);
	*id = gettid();
}

static void *unmap(void *unused)
{
	await_turn(0, &unmapper);
	return mmap(mapped, PAGE, PROT_NONE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static int exec(void *unused)
{
	await_turn(1, &execer);
	return execl("/bin/true", "true", NULL);
}

/* Returns when it waits in the kernel. */
static void give_turn(int turn, volatile pid_t *id)
{
	char path[64], text[512] = "";

	MUST(write(turns[turn][1], "", 1) == 1);
	while (!strstr(text, "State:\tD")) {
		usleep(1000);
		snprintf(path, sizeof(path), "/proc/%d/status", *id);
		int fd = open(path, O_RDONLY);

		if (fd >= 0)
			MUST(read(fd, text, sizeof(text) - 1) > 0 && !close(fd));
	}
}

int main(int count, char **arguments)
{
	int fd = open(arguments[1], O_RDWR | O_CREAT, 0600);
	char *stack = reserve(MIB), line[32];

	filled(16 * MIB);
	fill(mmap(NULL, 2 * MIB, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0), 2 * MIB, 0);
	MUST(!pipe(turns[0]) && !pipe(turns[1]) && !ftruncate(fd, PAGE));
	spawn(unmap, NULL);
	/* A page fault would wait for the lock too. */
	MUST(!mlockall(MCL_CURRENT) && !munlockall());
	MUST((mapped = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)) != MAP_FAILED && !close(fd));
	*mapped = 1;
	say("ready");
	pid_t child = await_line() == 'e' ? clone(exec, stack + MIB, CLONE_VM | SIGCHLD, NULL) : 0;

	give_turn(0, &unmapper);
	if (child)
		give_turn(1, &execer);
	snprintf(line, sizeof(line), "stuck %d", child);
	say(line);
	for (;;)
		pause();
}
