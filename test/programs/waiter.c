/*
 * waiter CALL MS: holds 16 MiB. At a line of input a second thread waits MS in CALL, for something that never comes.
 * Then it prints how many milliseconds late that wait has ended.
 */
#include "common.h"
#include <linux/futex.h>
#include <poll.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <time.h>

static const char *call;
static long ms;
static sem_t fired;

static long now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static struct timespec after(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	time.tv_sec += ms / 1000;
	return time;
}

static void on_signal(int number) { sem_post(&fired); }
static void on_timer(union sigval unused) { sem_post(&fired); }

#define IS(name) (!strcmp(call, name))

static void wait_once(void)
{
	struct timespec span = { ms / 1000 }, monotonic = after(CLOCK_MONOTONIC), real = after(CLOCK_REALTIME);
	struct timeval limit = { ms / 1000 };
	struct itimerspec once = { .it_value = span };
	struct sigevent in_thread = { .sigev_notify = SIGEV_THREAD, .sigev_notify_function = on_timer };
	struct epoll_event event;
	int word = 0, pair[2], fd;
	sigset_t none;
	timer_t timer;
	uint64_t ticks;

	sigemptyset(&none);
	if (IS("select"))
		syscall(SYS_select, 0, NULL, NULL, NULL, &limit);
	else if (IS("pselect"))
		pselect(0, NULL, NULL, NULL, &span, NULL);
	else if (IS("poll"))
		poll(NULL, 0, ms);
	else if (IS("ppoll"))
		ppoll(NULL, 0, &span, NULL);
	else if (IS("nanosleep"))
		syscall(SYS_nanosleep, &span, &span);
	else if (IS("sleep-for"))
		clock_nanosleep(CLOCK_MONOTONIC, 0, &span, NULL);
	else if (IS("sleep-until"))
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &monotonic, NULL);
	else if (IS("futex-for"))
		syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &span);
	else if (IS("futex-until"))
		sem_timedwait(&fired, &real);
	else if (IS("timerfd")) {
		MUST(!timerfd_settime(fd = timerfd_create(CLOCK_MONOTONIC, 0), 0, &once, NULL));
		MUST(read(fd, &ticks, sizeof(ticks)) > 0);
	} else if (IS("alarm")) {
		signal(SIGALRM, on_signal);
		alarm(ms / 1000);
		while (sem_wait(&fired)) {}
	} else if (IS("timer_create")) {
		MUST(!timer_create(CLOCK_MONOTONIC, &in_thread, &timer) && !timer_settime(timer, 0, &once, NULL));
		sem_wait(&fired);
	} else if (IS("epoll_wait"))
		epoll_wait(epoll_create1(0), &event, 1, ms);
	else if (IS("sigtimedwait"))
		sigtimedwait(&none, NULL, &span);
	else if (IS("recv")) {
		MUST(!socketpair(AF_UNIX, SOCK_STREAM, 0, pair));
		MUST(!setsockopt(pair[0], SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit)));
		recv(pair[0], &word, 1, 0);
	} else
		fail("no such call");
}

static void *wait_and_tell(void *unused)
{
	long due = now_ms() + ms;

	wait_once();
	dprintf(1, "%ld\n", now_ms() - due);
	return unused;
}

int main(int argc, char **argv)
{
	call = argv[1];
	ms = atol(argv[2]);
	filled(16 * MIB);
	sem_init(&fired, 0, 0);
	say("ready");
	for (;;) {
		await_line();
		spawn(wait_and_tell, NULL);
	}
}
