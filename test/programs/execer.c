/* Replaces itself for ever, each time from a thread that is not the main one. It answers a line between two lives. */
#include "common.h"
#include <poll.h>

static void *replace(void *argv)
{
	usleep(300);
	execv("/proc/thread-self/exe", argv);
	fail("exec");
	return NULL;
}

static void *idle(void *unused)
{
	pause();
	return unused;
}

int main(int argc, char **argv)
{
	if (argc && poll(&(struct pollfd){ 0, POLLIN }, 1, 0) == 1) {
		await_line();
		say("whole");
	}
	spawn(idle, NULL);
	spawn(replace, argv);
	pause();
}
