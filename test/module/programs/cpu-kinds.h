/* Subjects for what depends on the CPU: the restart of system calls, code, tags and the size of a page. */
#include <poll.h>
#include <semaphore.h>

static __thread volatile int handled;
static volatile int woken, waiting;

static void count_signal(int signal)
{
	handled++;
}

static const char *const SIGNALLED_CALLS[] = { "epoll_wait", "epoll_pwait", "ppoll", "sigsuspend", "read", "sem_wait", "sleep", "sleep_until" };
#define SIGNALLED_COUNT (sizeof(SIGNALLED_CALLS) / sizeof(*SIGNALLED_CALLS))

static int wait_in(const char *call, const sigset_t *none)
{
	struct timespec long_time = { .tv_sec = 999999 };
	struct epoll_event event;
	sem_t never;
	int ends[2];

	if (strcmp(call, "epoll_wait") == 0)
		return epoll_wait(epoll_create1(0), &event, 1, -1);
	if (strcmp(call, "epoll_pwait") == 0)
		return epoll_pwait(epoll_create1(0), &event, 1, -1, none);
	if (strcmp(call, "ppoll") == 0)
		return ppoll(NULL, 0, &long_time, NULL);
	if (strcmp(call, "sigsuspend") == 0)
		return sigsuspend(none);
	if (strcmp(call, "read") == 0)
		return pipe(ends) ?: read(ends[0], &event, 1);
	if (strcmp(call, "sem_wait") == 0)
		return sem_init(&never, 0, 0) ?: sem_wait(&never);
	return syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, strcmp(call, "sleep") ? TIMER_ABSTIME : 0, &long_time, NULL);
}

static void *wait_for_signal(void *call)
{
	sigset_t none, mask;

	sigemptyset(&none);
	mask = none;
	sigaddset(&mask, SIGUSR2);
	pthread_sigmask(SIG_SETMASK, &mask, NULL);
	__atomic_fetch_add(&waiting, 1, __ATOMIC_RELAXED);
	if (wait_in(call, &none) != -1 || errno != EINTR || handled != 1)
		complaint = call;
	pthread_sigmask(SIG_SETMASK, NULL, &mask);
	if (!sigismember(&mask, SIGUSR2) || sigismember(&mask, SIGUSR1) || sigismember(&mask, SIGSTOP))
		complaint = "a signal mask has changed";
	__atomic_fetch_add(&woken, 1, __ATOMIC_RELAXED);
	return NULL;
}

static void check_woken(void)
{
	for (int i = 0; i < 2000 && woken < SIGNALLED_COUNT; i++)
		usleep(10000);
	if (woken < SIGNALLED_COUNT)
		complaint = complaint ?: "a call went on after its handler";
}

/*
 * Each further thread waits in a call, which SIGUSR1 must end, under a filter that forbids restart_syscall if MIB is 1.
 * The main thread's read must go on after SIGUSR2.
 */
static void signalled(void)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_restart_syscall, 1, 0),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
	};

	MUST(size != MIB || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ 4, code }) == 0);
	sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = count_signal }, NULL);
	sigaction(SIGUSR2, &(struct sigaction){ .sa_handler = count_signal, .sa_flags = SA_RESTART }, NULL);
	for (size_t i = 0; i < SIGNALLED_COUNT; i++)
		spawn(wait_for_signal, (void *)SIGNALLED_CALLS[i]);
	while (waiting < SIGNALLED_COUNT)
		usleep(1000);
	before_check = check_woken;
}

static _Noreturn void *wait_briefly(void *unused)
{
	int poller = epoll_create1(0);
	struct epoll_event event;

	for (;;) {
		int before = handled, result = epoll_wait(poller, &event, 1, 1);

		if (result != 0 && (result != -1 || errno != EINTR || handled == before))
			complaint = "epoll_wait failed without a signal";
	}
}

static _Noreturn void *pester(void *thread)
{
	for (;;) {
		pthread_kill((pthread_t)thread, SIGUSR1);
		if (usleep(700))
			complaint = "a sleep failed";
	}
}

/* Its threads are caught on their ways into and out of calls and handlers. */
static void restless(void)
{
	sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = count_signal }, NULL);
	spawn(wait_briefly, NULL);
	spawn(pester, (void *)spawn(wait_briefly, NULL));
}

/* Of each 12 KiB, it has written only the middle 4. */
static void check_striped(void)
{
	for (size_t at = 0; at < size; at++)
		if (untouched[at] != (at / 4096 % 3 == 1 ? (char)(at / 4096 | 1) : 0))
			complaint = "a part of a page has changed";
}

static void striped(void)
{
	untouched = fresh(size);
	for (size_t at = 4096; at < size; at += 3 * 4096)
		memset(untouched + at, at / 4096 | 1, 4096);
	before_check = check_striped;
}

#ifdef __x86_64__
#define CPU_KINDS KIND(robust_32)
/* mov $42, %eax; ret */
static const uint8_t RETURN_42[] = { 0xb8, 42, 0, 0, 0, 0xc3 };

/*
 * A 32-bit robust list, whose head and entries each have a page of their own. The futex words are three pages after
 * the entries: the first is private, and the last two are at the start of the two pages of the file LASTING "mutex".
 */
static void robust_32(void)
{
	const int both = PROT_READ | PROT_WRITE, pi = 1;
	char *start = map(7 * PAGE, both, MAP_PRIVATE | MAP_32BIT, -1);
	uint32_t at = (uintptr_t)start, result;

	MUST(mmap(start + 5 * PAGE, 2 * PAGE, both, MAP_SHARED | MAP_FIXED, make_file(LASTING "mutex", 2 * PAGE), 0) != MAP_FAILED);
	memcpy(start, (uint32_t[]){ at + PAGE + pi, 3 * PAGE, at + 3 * PAGE }, 12);
	*(uint32_t *)(start + PAGE) = at + 2 * PAGE;
	*(uint32_t *)(start + 2 * PAGE) = at;
	for (int page = 4; page < 7; page++)
		*(uint32_t *)(start + page * PAGE) = getpid();
	asm volatile("int $0x80" : "=a"(result) : "a"(311 /* set_robust_list */), "b"(at), "c"(12) : "memory");
	MUST(result == 0);
}

#else
#include <sys/auxv.h>

#define CPU_KINDS KIND(robust_tagged), KIND(tagged)
/* bti c; mov w0, #42; ret */
static const uint32_t RETURN_42[] = { 0xd503245f, 0x52800540, 0xd65f03c0 };

#define WITH_TAG(pointer) ((void *)((uintptr_t)(pointer) | 5UL << 56))

/* Every link of its robust list has a tag. The last futex word is at the start of the file LASTING "mutex". */
static void robust_tagged(void)
{
	char *start = fresh(5 * PAGE);
	struct robust_list_head *head = WITH_TAG(start);
	struct robust_list *first = WITH_TAG(start + PAGE), *second = WITH_TAG(start + 2 * PAGE);

	MUST(prctl(PR_SET_TAGGED_ADDR_CTRL, PR_TAGGED_ADDR_ENABLE, 0, 0, 0) == 0);
	MUST(mmap(start + 4 * PAGE, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, make_file(LASTING "mutex", PAGE), 0) != MAP_FAILED);
	*head = (struct robust_list_head){ .list = { first }, .futex_offset = 2 * PAGE };
	first->next = second;
	second->next = &head->list;
	*(uint32_t *)(start + 3 * PAGE) = *(uint32_t *)(start + 4 * PAGE) = getpid();
	MUST(syscall(SYS_set_robust_list, head, sizeof(*head)) == 0);
}

/* A page that had lost its tags would end it with SIGSEGV. */
static void check_tagged(void)
{
	if (*(volatile char *)hidden != 7)
		complaint = "a tagged page has changed";
}

static void tagged(void)
{
	plain();
	MUST(prctl(PR_SET_TAGGED_ADDR_CTRL, PR_TAGGED_ADDR_ENABLE | PR_MTE_TCF_SYNC, 0, 0, 0) == 0);
	hidden = WITH_TAG(map(PAGE, PROT_READ | PROT_WRITE | PROT_MTE, MAP_PRIVATE, -1));
	asm volatile(".arch armv8.5-a+memtag\n stg %0, [%0]" : : "r"(hidden) : "memory");
	*hidden = 7;
	before_check = check_tagged;
}
#endif

static void check_code(void)
{
	if (((int (*)(void))hidden)() != 42)
		complaint = "its code has changed";
}

/* It runs code that it wrote, from the end of MIB of it, with guarded branches where the CPU has them. */
static void compiler(void)
{
	char *start = memset(fresh(size), 1, size);
	int protection = PROT_READ | PROT_EXEC;

#ifdef __aarch64__
	protection |= getauxval(AT_HWCAP2) & HWCAP2_BTI ? PROT_BTI : 0;
#endif
	hidden = memcpy(start + size - 64, RETURN_42, sizeof(RETURN_42));
	MUST(mprotect(start, size, protection) == 0);
	before_check = check_code;
}
