/*
 * supervisor sleep|epoll FILE: a supervisor above two workers, one of them a grandchild, which wait in that call. Once
 * the first byte of FILE is set, each worker gives a sign of life after a little work. The supervisor looks for both
 * signs as soon as it sees that byte, and says what it found.
 */
#include "common.h"
#include <sys/epoll.h>
#include <sys/wait.h>
#include <time.h>

#define MS 1000000L

static int file, uses_epoll;

static long now(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * 1000 * MS + time.tv_nsec;
}

static char byte_at(int at)
{
	char byte = 0;

	MUST(pread(file, &byte, 1, at) >= 0);
	return byte;
}

static void await_byte(int in_epoll)
{
	int epoll = epoll_create1(0);
	struct epoll_event event;

	for (;;) {
		long next = now(CLOCK_MONOTONIC) + 20 * MS;
		struct timespec until = { next / (1000 * MS), next % (1000 * MS) };

		if (byte_at(0))
			return;
		if (in_epoll)
			epoll_wait(epoll, &event, 1, 300);
		else
			clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
	}
}

static void start_worker(int number)
{
	if (fork())
		return;
	await_byte(uses_epoll);
	for (long end = now(CLOCK_THREAD_CPUTIME_ID) + 10 * MS; now(CLOCK_THREAD_CPUTIME_ID) < end;)
		;
	MUST(pwrite(file, "1", 1, number) == 1);
	for (;;)
		pause();
}

int main(int argc, char **argv)
{
	int started[2];
	char c;

	MUST(argc == 3 && (file = open(argv[2], O_RDWR | O_CREAT, 0600)) >= 0 && !pipe(started));
	uses_epoll = !strcmp(argv[1], "epoll");
	start_worker(1);
	if (!fork()) {
		start_worker(2);
		MUST(write(started[1], "1", 1) == 1);
		_exit(wait(NULL) < 0);
	}
	MUST(read(started[0], &c, 1) == 1);
	say("ready");
	await_byte(0);
	say(byte_at(1) && byte_at(2) ? "whole" : "broken: a worker seems hung");
	for (;;)
		await_line();
}
