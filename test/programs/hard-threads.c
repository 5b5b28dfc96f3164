/* What a process can do with its threads and signals. */
#include "cases.h"
#include <linux/futex.h>
#include <poll.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/auxv.h>
#include <sys/epoll.h>
#include <sys/rseq.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <time.h>

static atomic_long progress;

static void check_progress(void)
{
	for (long before = progress; progress == before;)
		usleep(1000);
}

#define THREADS (2000 / scale)
static pthread_barrier_t barrier;
static void *keep_stack(void *unused)
{
	uint64_t mine[64];

	fill(mine, sizeof(mine), 0);
	for (;;) {
		pthread_barrier_wait(&barrier);
		MUST(intact(mine, sizeof(mine), 0));
		pthread_barrier_wait(&barrier);
	}
	return unused;
}
static void meet(void) { pthread_barrier_wait(&barrier); pthread_barrier_wait(&barrier); }
static void many_threads(void)
{
	pthread_barrier_init(&barrier, NULL, THREADS + 1);
	for (size_t i = 0; i < THREADS; i++)
		spawn(keep_stack, NULL);
	meet();
}

static void main_ended(void) { spawn(serve, NULL); pthread_exit(NULL); }

static void *brief(void *value) { return (char *)value + 1; }
static void *churn_loop(void *unused)
{
	for (void *result;; progress++)
		MUST(!pthread_join(spawn(brief, ballast), &result) && result == ballast + 1);
	return unused;
}
static void churn(void) { spawn(churn_loop, NULL); spawn(churn_loop, NULL); }

/* glibc answers sched_getcpu from the rseq area, which the kernel wrote while the thread was parked. */
static void check_cpu(void)
{
	unsigned int cpu;

	MUST(!syscall(SYS_getcpu, &cpu, NULL, NULL) && sched_getcpu() == (int)cpu);
}
static void *report_cpu(void *unused)
{
	for (;;) {
		pthread_barrier_wait(&barrier);
		check_cpu();
		pthread_barrier_wait(&barrier);
	}
	return unused;
}
static void affinity(void) { pthread_barrier_init(&barrier, NULL, 2); spawn(report_cpu, NULL); }
static void check_affinity(void) { check_cpu(); meet(); }

/* Spins inside a restartable sequence. Only an abort ends it, and its descriptor lies in a page that gets freed. */
static void *spin_in_section(void *unused)
{
	struct rseq *area = (struct rseq *)((char *)__builtin_thread_pointer() + __rseq_offset);

	for (;; progress++)
		asm volatile(".pushsection .data.rel.ro, \"aw\"\n.balign 32\n"
			     "3: .long 0, 0\n.quad 1f, 2f - 1f, 4f\n.popsection\n"
#ifdef __aarch64__
			     "adrp x9, 3b\nadd x9, x9, :lo12:3b\nstr x9, %0\n"
			     "1: b 1b\n2:\n.long 0xd428bc00\n4:\n"
			     : "=m"(area->rseq_cs) : : "x9", "memory");
#else
			     "lea 3b(%%rip), %%rax\nmov %%rax, %0\n"
			     "1: pause\njmp 1b\n2:\n.long 0x53053053\n4:\n"
			     : "=m"(area->rseq_cs) : : "rax", "memory");
#endif
	return unused;
}
static void critical_section(void) { require(__rseq_size > 0); spawn(spin_in_section, NULL); }

#ifdef __aarch64__
/* Keeps known values in the registers that the stub and the kernel's stops use, in the flags and in SIMD state. */
static void *hold_registers(void *unused)
{
	for (;; progress++) {
		register long x0 asm("x0") = -514, x1 asm("x1") = 11, x2 asm("x2") = 2, x3 asm("x3") = 3, x4 asm("x4") = 4;
		register long x5 asm("x5") = 5, x7 asm("x7") = 7, x8 asm("x8") = SYS_ppoll, x19 asm("x19") = 19;
		long rounds = 1000000, equal;
		double x = 0.125;

		asm volatile("cmp x2, 2\n1: sub %1, %1, 1\ncbnz %1, 1b\ncset %0, eq"
			     : "=&r"(equal), "+r"(rounds), "+r"(x0), "+r"(x1), "+r"(x2), "+r"(x3), "+r"(x4), "+r"(x5), "+r"(x7),
			       "+r"(x8), "+r"(x19), "+w"(x) : : "cc");
		MUST(equal && x0 == -514 && x1 == 11 && x2 == 2 && x3 == 3 && x4 == 4 && x5 == 5 && x7 == 7 &&
		     x8 == SYS_ppoll && x19 == 19 && x == 0.125);
	}
	return unused;
}

/* A system call clears all but the lowest 128 bits of these, and their predicates. */
static void *hold_vectors(void *unused)
{
	for (;; progress++) {
		long rounds = 1000000, sum, lanes;

		asm volatile(".arch_extension sve\nptrue p1.d\nmov z2.d, 3\n1: sub %2, %2, 1\ncbnz %2, 1b\n"
			     "uaddv d3, p1, z2.d\nfmov %0, d3\ncntd %1"
			     : "=r"(sum), "=r"(lanes), "+r"(rounds) : : "v2", "v3");
		MUST(lanes > 2 && sum == 3 * lanes);
	}
	return unused;
}
static void vectors(void) { require(getauxval(AT_HWCAP) & HWCAP_SVE); spawn(hold_vectors, NULL); }
#else
static void vectors(void) { require(0); }

/* Keeps known values in the registers that the stub uses, in the flags and in SSE state. */
static void *hold_registers(void *unused)
{
	for (;; progress++) {
		register long r8 asm("r8") = 8, r9 asm("r9") = 9, r10 asm("r10") = 10, r11 asm("r11") = 11, r12 asm("r12") = 12;
		long a = 1, d = 3, si = 4, di = 5, rounds = 1000000;
		double x = 0.125;
		char carry;

		asm volatile("stc\n1: dec %%rcx\njnz 1b\nsetc %0"
			     : "=m"(carry), "+a"(a), "+c"(rounds), "+d"(d), "+S"(si), "+D"(di), "+r"(r8), "+r"(r9), "+r"(r10),
			       "+r"(r11), "+r"(r12), "+x"(x));
		MUST(carry && a == 1 && d == 3 && si == 4 && di == 5 && r8 == 8 && r9 == 9 && r10 == 10 && r11 == 11 &&
		     r12 == 12 && x == 0.125);
	}
	return unused;
}
#endif
static void registers(void) { spawn(hold_registers, NULL); }

static void on(int signal, void (*handler)(int))
{
	struct sigaction action = { .sa_handler = handler, .sa_flags = SA_RESTART | SA_ONSTACK };

	MUST(!sigaction(signal, &action, NULL));
	unblock(signal);
}
static void count(int signal) { MUST(signal && intact(ballast, PAGE, 0)); progress++; }
static void counts_signals(void)
{
	stack_t stack = { .ss_sp = reserve(MIB), .ss_size = MIB };

	MUST(!sigaltstack(&stack, NULL));
	on(SIGUSR1, count);
}
static void check_one_signal(void) { give_threads_time(); MUST(atomic_exchange(&progress, 0) == 1); }

/*
 * A signal that comes while the process is dumped must end each of these waits, as it would have. With SA_RESTART the
 * last goes on, with the arguments that it had.
 */
#define WAITERS 6
static int restarted[2];
static atomic_int ended;
static void ignore(int signal) { MUST(signal); }
static void *wait_for_signal(void *which)
{
	struct timespec hour = { 3600, 0 };
	struct epoll_event event;
	int signal = SIGRTMIN + 1 + (intptr_t)which, own[2], result;
	char c = 0;

	MUST(!pipe(own) && !sigaction(signal, &(struct sigaction){ .sa_handler = ignore, .sa_flags = (intptr_t)which == 5 ? SA_RESTART : 0 }, NULL));
	unblock(signal);
	for (;; ended++) {
		switch ((intptr_t)which) {
		case 0: result = pause(); break;
		case 1: result = nanosleep(&hour, NULL); break;
		case 2: result = epoll_wait(epoll_create1(0), &event, 1, -1); break;
		case 3: result = read(own[0], &c, 1); break;
		case 4: result = syscall(SYS_futex, own, FUTEX_WAIT_PRIVATE, own[0], &hour); break;
		default: MUST(read(restarted[0], &c, 1) == 1 && c == 'x'); continue;
		}
		MUST(result == -1 && errno == EINTR);
	}
	return NULL;
}
static void interrupted_waits(void)
{
	sigset_t theirs;

	sigemptyset(&theirs);
	for (int which = 0; which < WAITERS; which++)
		sigaddset(&theirs, SIGRTMIN + 1 + which);
	MUST(!pthread_sigmask(SIG_BLOCK, &theirs, NULL) && !pipe(restarted));
	for (intptr_t which = 0; which < WAITERS; which++)
		spawn(wait_for_signal, (void *)which);
	give_threads_time();
}
static void check_interrupted_waits(void)
{
	MUST(write(restarted[1], "x", 1) == 1);
	for (int tries = 0; ended < WAITERS; tries++)
		MUST(tries < 20000 && !usleep(1000));
	give_threads_time();
	MUST(atomic_exchange(&ended, 0) == WAITERS);
}

static void timer(void)
{
	struct itimerval every = { { 0, 2000 }, { 0, 2000 } };

	on(SIGALRM, count);
	MUST(!setitimer(ITIMER_REAL, &every, NULL));
}

/* Real-time signals queue, so each one sent must be handled exactly once. */
static atomic_long handled;
static void tally(int signal) { handled += !!signal; }
static void *storm_loop(void *unused)
{
	for (;; progress++)
		MUST(!raise(SIGRTMIN) && handled == progress + 1);
	return unused;
}
static void storm(void) { on(SIGRTMIN, tally); spawn(storm_loop, NULL); }

/* One thread in each call that blocks. None retries, and none should ever return. */
static int ends[2], sockets[2], semaphore, word;
static void *block(void *which)
{
	struct timespec hour = { 3600, 0 };
	struct epoll_event event;
	struct sembuf take = { 0, -1, 0 };
	static const struct timespec fixed_hour = { 3600, 0 };
	sigset_t set, all;
	char c;

	sigfillset(&all);
	sigemptyset(&set);
	sigaddset(&set, SIGUSR2);
	progress++;
	switch ((intptr_t)which) {
	case 0: epoll_wait(epoll_create1(0), &event, 1, -1); fail("epoll_wait returned"); break;
	case 1: epoll_pwait(epoll_create1(0), &event, 1, 3600000, &all); fail("epoll_pwait returned"); break;
	case 2: syscall(SYS_rt_sigtimedwait, &set, NULL, &hour, 8); fail("sigtimedwait returned"); break;
	case 3: nanosleep(&hour, NULL); fail("nanosleep returned"); break;
	case 4: MUST(read(ends[0], &c, 1) == 2); break;
	case 5: syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, NULL); fail("futex returned"); break;
	case 6: syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &hour); fail("timed futex returned"); break;
	case 7: semop(semaphore, &take, 1); fail("semop returned"); break;
	case 8: recv(sockets[0], &c, 1, 0); fail("recv with a timeout returned"); break;
	case 9: ppoll(NULL, 0, &hour, &all); fail("ppoll returned"); break;
	case 10: poll(NULL, 0, 3600000); fail("poll returned"); break;
	case 11: sigsuspend(&all); fail("sigsuspend returned"); break;
	case 12: syscall(SYS_ppoll, NULL, 0, &fixed_hour, NULL, 8); fail("ppoll with a read-only timeout returned"); break;
	default: pause(); fail("pause returned");
	}
	return NULL;
}
static void blocked_calls(void)
{
	struct timeval hour = { 3600, 0 };

	/* A namespace of its own takes the semaphore away when the process is killed. */
	if (unshare(CLONE_NEWIPC))
		MUST(!unshare(CLONE_NEWUSER | CLONE_NEWIPC));
	MUST(!pipe(ends) && !socketpair(AF_UNIX, SOCK_STREAM, 0, sockets) && (semaphore = semget(IPC_PRIVATE, 1, 0666)) >= 0);
	MUST(!setsockopt(sockets[0], SOL_SOCKET, SO_RCVTIMEO, &hour, sizeof(hour)));
	for (intptr_t which = 0; which < 14; which++)
		spawn(block, (void *)which);
	while (progress < 14)
		usleep(1000);
}

/*
 * The test keeps the process dumped until the sleep's deadline has passed. A sleep that began again would then take
 * its whole length once more.
 */
#define SLEEP_SECONDS 6
#define SLEEPERS 5
static pthread_t sleepers[SLEEPERS];
static void *sleep_once(void *which)
{
	int ms = SLEEP_SECONDS * 1000 / scale;
	struct timespec length = { ms / 1000, ms % 1000 * 1000000 };
	struct timeval micro = { length.tv_sec, length.tv_nsec / 1000 };

	progress++;
	switch ((intptr_t)which) {
	case 0: MUST(!nanosleep(&length, NULL)); break;
	case 1: MUST(!poll(NULL, 0, ms)); break;
#ifdef SYS_select
	case 2: MUST(!syscall(SYS_select, 0, NULL, NULL, NULL, &micro)); break;
#else
	case 2: MUST(!select(0, NULL, NULL, NULL, &micro)); break;
#endif
	case 3: MUST(!pselect(0, NULL, NULL, NULL, &length, NULL)); break;
	default: MUST(!ppoll(NULL, 0, &length, NULL));
	}
	return NULL;
}
static void deadline(void)
{
	for (intptr_t which = 0; which < SLEEPERS; which++)
		sleepers[which] = spawn(sleep_once, (void *)which);
	while (progress < SLEEPERS)
		usleep(1000);
}
static void check_deadline(void)
{
	struct timespec limit;

	clock_gettime(CLOCK_REALTIME, &limit);
	limit.tv_sec += SLEEP_SECONDS / 2;
	for (int which = 0; which < SLEEPERS; which++)
		MUST(!pthread_timedjoin_np(sleepers[which], NULL, &limit));
}

/* Each call wants two messages and has one, and so is left waiting. A short count is fine, and an error is not. */
static int batches[2][2];
static void *receive_batches(void *socket)
{
	struct mmsghdr messages[2] = { 0 };

	for (;;) {
		int count = recvmmsg(*(int *)socket, messages, 2, 0, NULL);

		MUST(count > 0);
		progress += count;
	}
	return NULL;
}
static void send_to_each(void) { MUST(write(batches[0][1], "", 1) == 1 && write(batches[1][1], "", 1) == 1); }
static void partial_batch(void)
{
	for (int i = 0; i < 2; i++) {
		MUST(!socketpair(AF_UNIX, SOCK_DGRAM, 0, batches[i]));
		/* With a timeout, the kernel leaves EINTR instead. */
		MUST(!setsockopt(batches[i][0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){ 3600 * i }, sizeof(struct timeval)));
		spawn(receive_batches, batches[i]);
	}
	send_to_each();
	give_threads_time();
}
static void check_partial_batch(void) { send_to_each(); give_threads_time(); MUST(progress >= 2); }

static void nothing(void) {}

static const struct hard_case cases[] = {
	{ "plain", nothing, NULL },
	{ "many-threads", many_threads, meet },
	{ "main-ended", main_ended, NULL },
	{ "churn", churn, check_progress },
	{ "affinity", affinity, check_affinity },
	{ "critical-section", critical_section, check_progress },
	{ "registers", registers, check_progress },
	{ "vectors", vectors, check_progress },
	{ "interrupted-waits", interrupted_waits, check_interrupted_waits },
	{ "counts-signals", counts_signals, check_one_signal },
	{ "timer", timer, check_progress },
	{ "storm", storm, check_progress },
	{ "blocked-calls", blocked_calls, give_threads_time },
	{ "partial-batch", partial_batch, check_partial_batch },
	{ "deadline", deadline, check_deadline },
};

RUN_CASES(cases)
