/*
 * family NAME CHILDREN OWN FORKED SHARED [FILE]: a parent and its children, all called NAME. Each has OWN MiB to itself.
 * They share FORKED MiB since the fork, and SHARED MiB of shared memory, which is in FILE if that is given. At each
 * line all check their data. With CHILDREN below 0, as many more keep starting and ending.
 */
#include "common.h"
#include <sys/prctl.h>
#include <sys/wait.h>

static char *own, *forked, *shared;
static size_t own_bytes, forked_bytes, shared_bytes;

static void check(void)
{
	MUST(intact(own, own_bytes, getpid()) && intact(forked, forked_bytes, 0) && intact(shared, shared_bytes, 0));
}

static void take_own(void)
{
	own = reserve(own_bytes + PAGE);
	fill(own, own_bytes, getpid());
}

static void *churn(void *unused)
{
	for (;;) {
		pid_t child = fork();

		if (!child)
			_exit(usleep(10000));
		MUST(waitpid(child, NULL, 0) == child);
	}
	return unused;
}

int main(int argc, char **argv)
{
	int children, requests[16][2], replies[2], file = -1;
	char c = 0;

	MUST(argc >= 6 && !prctl(PR_SET_NAME, argv[1]) && !pipe(replies));
	children = abs(atoi(argv[2]));
	MUST(children <= 16);
	own_bytes = atol(argv[3]) * MIB;
	forked_bytes = atol(argv[4]) * MIB;
	shared_bytes = atol(argv[5]) * MIB;
	forked = reserve(forked_bytes + PAGE);
	fill(forked, forked_bytes, 0);
	if (argc > 6)
		MUST((file = open(argv[6], O_RDWR | O_CREAT, 0600)) >= 0 && !ftruncate(file, shared_bytes));
	if (shared_bytes) {
		shared = mmap(NULL, shared_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | (file < 0 ? MAP_ANONYMOUS : 0), file, 0);
		MUST(shared != MAP_FAILED);
		fill(shared, shared_bytes, 0);
	}
	for (int index = 0; index < children; index++) {
		MUST(!pipe(requests[index]));
		if (fork())
			continue;
		close(requests[index][1]);
		take_own();
		do {
			check();
			MUST(write(replies[1], &c, 1) == 1);
		} while (read(requests[index][0], &c, 1) == 1);
		_exit(0);
	}
	take_own();
	for (int index = 0; atoi(argv[2]) < 0 && index < children; index++)
		spawn(churn, NULL);
	for (const char *answer = "ready";; answer = "whole") {
		check();
		for (int index = 0; index < children; index++)
			MUST(read(replies[0], &c, 1) == 1);
		say(answer);
		await_line();
		for (int index = 0; index < children; index++)
			MUST(write(requests[index][1], &c, 1) == 1);
	}
}
