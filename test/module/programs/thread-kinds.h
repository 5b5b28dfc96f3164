/* Subjects with awkward threads. */
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stddef.h>
#include <sys/epoll.h>
#include <sys/personality.h>

static void *idle(void *unused)
{
	pause();
	complaint = "pause returned";
	return NULL;
}

static void threads(void)
{
	for (int i = 0; i < 2000; i++)
		spawn(idle, NULL);
	plain();
}

static void *echo(void *argument)
{
	return argument;
}

static _Noreturn void *create_and_join(void *unused)
{
	for (char *count = NULL;; count++) {
		void *result;

		pthread_join(spawn(echo, count), &result);
		if (result != count)
			complaint = "a thread's result is wrong";
	}
}

static void churn(void)
{
	plain();
	spawn(create_and_join, NULL);
}

static void headless(void)
{
	plain();
	spawn(serve, NULL);
	pthread_exit(NULL);
}

static void *wait_once(void *kind)
{
	struct timespec long_time = { .tv_sec = 9999 };
	struct epoll_event event;
	sigset_t set;
	int word = 0;

	sigemptyset(&set);
	sigaddset(&set, SIGUSR2);
	if (strcmp(kind, "epoll_wait") == 0)
		epoll_wait(epoll_create1(0), &event, 1, -1);
	else if (strcmp(kind, "epoll_pwait") == 0)
		epoll_pwait(epoll_create1(0), &event, 1, 9999000, &set);
	else if (strcmp(kind, "sigtimedwait") == 0)
		syscall(SYS_rt_sigtimedwait, &set, NULL, &long_time, 8);
	else if (strcmp(kind, "nanosleep") == 0)
		nanosleep(&long_time, NULL);
	else
		syscall(SYS_futex, &word, FUTEX_WAIT, 0, &long_time);
	complaint = kind;
	return NULL;
}

static void waiters(void)
{
	static char *calls[] = { "epoll_wait", "epoll_pwait", "sigtimedwait", "nanosleep", "futex" };

	plain();
	for (int i = 0; i < 5; i++)
		spawn(wait_once, calls[i]);
}

static void ignore(int signal) {}

/* Its read is interrupted by SIGCONT. */
static void handler(void)
{
	plain();
	sigaction(SIGCONT, &(struct sigaction){ .sa_handler = ignore }, NULL);
}

static int linger(void *unused)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return pause();
}

static void cloned(void)
{
	MUST(clone(linger, fresh(MIB) + MIB, CLONE_VM, NULL) > 0);
}

static void *wait_for_child(void *unused)
{
	clone(linger, fresh(MIB) + MIB, CLONE_VFORK | SIGCHLD, NULL);
	return NULL;
}

/* One thread sleeps uninterruptibly until a child, which has an address space of its own, is killed. */
static void vforked(void)
{
	plain();
	spawn(wait_for_child, NULL);
}

static void filtered(void)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_restart_syscall, 3, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 1, 0),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
	};

	plain();
	MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ 6, code }) == 0);
	spawn(wait_once, "nanosleep");
}

/* Sleeps for MIB seconds, under a filter that allows everything. */
static void sleeper(void)
{
	struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);

	MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ 1, &allow }) == 0);
	dprintf(ready_pipe[1], "%d\n", getpid());
	_exit(sleep(size / MIB));
}

/* Holds a robust mutex at the start of the file LASTING "mutex". */
static void robust(void)
{
	pthread_mutex_t *mutex = (void *)map(PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, make_file(LASTING "mutex", PAGE));
	pthread_mutexattr_t shared;

	pthread_mutexattr_init(&shared);
	pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&shared, PTHREAD_MUTEX_ROBUST);
	MUST(pthread_mutex_init(mutex, &shared) == 0 && pthread_mutex_lock(mutex) == 0);
}

/* Its robust list never returns to its head. */
static void robust_loop(void)
{
	static struct robust_list entry = { &entry };
	static struct robust_list_head head = { .list = { &entry }, .futex_offset = -1L << 62 };

	MUST(syscall(SYS_set_robust_list, &head, sizeof(head)) == 0);
}

static void *select_once(void *timeout)
{
#ifdef SYS_select
	syscall(SYS_select, 0, NULL, NULL, NULL, timeout);
#else
	syscall(SYS_pselect6, 0, NULL, NULL, NULL, timeout, NULL);
#endif
	complaint = "select returned";
	return NULL;
}

/* A thread waits for 1000 seconds, with its timeout in the file LASTING "timeout". */
static void selecting(void)
{
	struct timeval *timeout = (void *)map(PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, make_file(LASTING "timeout", PAGE));

	*timeout = (struct timeval){ .tv_sec = 1000 };
	spawn(select_once, timeout);
}

static void selecting_sticky(void)
{
	personality(STICKY_TIMEOUTS);
	selecting();
}

static void secret(void)
{
	prctl(PR_SET_DUMPABLE, 0);
}
