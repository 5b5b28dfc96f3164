/* Processes with pinned pages that the fork which finds those could harm, or that could notice it. */
#include "cases.h"
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/wait.h>

static char *area;

static void pin(char *start)
{
	int ring = syscall(SYS_io_uring_setup, 4, &(struct io_uring_params){ 0 });

	require(ring >= 0);
	MUST(!syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &(struct iovec){ start, 16 * PAGE }, 1));
}
/* A huge page would stay whole. */
static void pin_some(void)
{
	madvise(area = reserve(2 * MIB), 2 * MIB, MADV_NOHUGEPAGE);
	fill(area, 2 * MIB, 0);
	pin(area);
}

static int has_flag(const char *start, const char *flag)
{
	FILE *smaps = fopen("/proc/self/smaps", "r");
	char line[512], heading[32];

	snprintf(heading, sizeof(heading), "%lx-", (uintptr_t)start);
	while (fgets(line, sizeof(line), smaps) && strncmp(line, heading, strlen(heading)))
		;
	while (fgets(line, sizeof(line), smaps) && strncmp(line, "VmFlags:", 8))
		;
	fclose(smaps);
	return strstr(line, flag) != NULL;
}

/* It looks for any trace of a child, under a fast timer. Its areas need each kind of advice for the fork. */
#ifdef __aarch64__
/* Emulated, it would often be stopped in its handler at a faster rate, and no call in place can come back to that. */
#define TICK_US 300000
#else
#define TICK_US 1000
#endif
static char *handled;
static pid_t own_pid;
static sigset_t own_mask;
static volatile unsigned long ticks;
static void on_child(int signal) { MUST(!signal); }
static void on_tick(int signal) { ticks++; MUST(syscall(SYS_getpid) == own_pid); }
static void watchful(void)
{
	struct uffdio_api api = { .api = UFFD_API, .features = UFFD_FEATURE_EVENT_FORK };
	struct uffdio_register range = { .range = { (uintptr_t)(handled = filled(PAGE)), PAGE }, .mode = UFFDIO_REGISTER_MODE_MISSING };
	int faults = syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);

	require(faults >= 0 && !ioctl(faults, UFFDIO_API, &api));
	MUST(!ioctl(faults, UFFDIO_REGISTER, &range));
	pin_some();
	MUST(!madvise(area, 2 * MIB, MADV_DONTFORK));
	own_pid = getpid();
	signal(SIGCHLD, on_child);
	signal(SIGALRM, on_tick);
	sigaddset(&own_mask, SIGUSR2);
	sigprocmask(SIG_SETMASK, &own_mask, NULL);
	MUST(!setitimer(ITIMER_REAL, &(struct itimerval){ { 0, TICK_US }, { 0, TICK_US } }, NULL));
}
static void check_watchful(void)
{
	sigset_t mask = { 0 };

	for (unsigned long before = ticks; ticks == before;)
		usleep(1000);
	MUST(!sigprocmask(SIG_SETMASK, NULL, &mask) && !memcmp(&mask, &own_mask, 8));
	MUST(syscall(SYS_getpid) == own_pid && waitpid(-1, NULL, __WALL | WNOHANG) == -1 && errno == ECHILD);
	MUST(has_flag(area, " dc") && !has_flag(handled, " dc") && intact(area, 2 * MIB, 0));
}

/* A handler that begins on a killed dumptop's code, and lasts for as long as the file `stay` is there. */
static void on_linger(int signal)
{
	close(open("entered", O_WRONLY | O_CREAT, 0600));
	while (!access("stay", F_OK))
		usleep(1000);
}
static void lingers(void) { pin_some(); signal(SIGUSR1, on_linger); }

static void kills_on_clone(void)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	pin_some();
	MUST(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) && !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ 4, code }));
}

static void no_processes(void) { pin_some(); require(!setuid(65534)); MUST(!setrlimit(RLIMIT_NPROC, &(struct rlimit){ 0, 0 })); }

static void real_time(void)
{
	pin_some();
	MUST(!setrlimit(RLIMIT_RTTIME, &(struct rlimit){ 500000, 500000 }));
	require(!sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 1 }));
}

static void new_namespace(void) { pin_some(); require(!unshare(CLONE_NEWPID)); }
static void check_first_child(void)
{
	pid_t child = fork();
	int status;

	if (!child)
		_exit(getpid());
	MUST(child > 0 && waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 1);
}

static const struct hard_case cases[] = {
	{ "watchful", watchful, check_watchful },
	{ "lingers", lingers, NULL },
	{ "kills-on-clone", kills_on_clone, NULL },
	{ "no-processes", no_processes, NULL },
	{ "real-time", real_time, NULL },
	{ "new-namespace", new_namespace, check_first_child },
};

RUN_CASES(cases)
