/* Processes that a careless dump would kill or corrupt: sandboxes, pinned pages and shared address spaces. */
#include "cases.h"
#include <linux/aio_abi.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stddef.h>
#include <sys/auxv.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <time.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)

/* Answers `action` to `call`, when its third argument is `third` or that is -1. */
static void forbid(int call, int third, unsigned int action)
{
	struct sock_filter code[] = {
		LOAD(nr), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 3),
		LOAD(args[2]), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, third, 0, third != -1),
		RETURN(action), RETURN(SECCOMP_RET_ALLOW),
	};
	struct sock_fprog program = { sizeof(code) / sizeof(*code), code };

	MUST(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) && !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}

static void kills_on_madvise(void) { forbid(SYS_madvise, MADV_DONTNEED, SECCOMP_RET_KILL_PROCESS); }
static void kills_on_futex(void) { forbid(SYS_futex, -1, SECCOMP_RET_KILL_PROCESS); forbid(SYS_reboot, -1, SECCOMP_RET_TRAP); }
static void fails_futex(void) { forbid(SYS_futex, -1, SECCOMP_RET_ERRNO | EPERM); }
static void allows_both(void) { forbid(SYS_madvise, MADV_REMOVE, SECCOMP_RET_KILL_PROCESS); forbid(SYS_reboot, -1, SECCOMP_RET_TRAP); }
static void strict(void) { MUST(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT)); }

static void *sleep_long(void *unused)
{
	struct timespec hour = { 3600, 0 };

	nanosleep(&hour, NULL);
	fail("nanosleep returned");
	return unused;
}
static void give_threads_time(void) { usleep(200000); }
static void kills_on_restart(void)
{
	forbid(SYS_restart_syscall, -1, SECCOMP_RET_KILL_PROCESS);
	spawn(sleep_long, NULL);
	give_threads_time();
}

/* Calls from outside the C library raise SIGSYS, and none is expected. */
static void on_sigsys(int signal) { MUST(!signal); }
static void dispatch(void)
{
	signal(SIGSYS, on_sigsys);
	require(!prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, (uintptr_t)read - MIB, 2 * MIB, NULL));
}
static void check_dispatch(void) { MUST(signal(SIGSYS, on_sigsys) == on_sigsys); }

static struct io_uring_params params;
static struct io_uring_sqe *entries;
static char *rings, *buffer;
static int ring, ends[2];

static void open_ring(int size)
{
	require((ring = syscall(SYS_io_uring_setup, size, &params)) >= 0);
	rings = mmap(NULL, params.sq_off.array + 4 * size, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQ_RING);
	entries = mmap(NULL, size * sizeof(*entries), PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQES);
	MUST(rings != MAP_FAILED && entries != MAP_FAILED && !pipe(ends));
	buffer = filled(MIB);
}
static void submit_read(int opcode)
{
	entries[0] = (struct io_uring_sqe){ .opcode = opcode, .fd = ends[0], .addr = (uintptr_t)buffer, .len = 4, .off = -1 };
	++*(volatile unsigned int *)(rings + params.sq_off.tail);
	MUST(syscall(SYS_io_uring_enter, ring, 1, 0, 0, NULL, 0) == 1);
}
static void check_read_arrives(void)
{
	MUST(write(ends[1], "data", 4) == 4 && syscall(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS, NULL, 0) >= 0);
	MUST(!memcmp(buffer, "data", 4));
}
static void ring_buffer(void)
{
	open_ring(4);
	MUST(!syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &(struct iovec){ buffer, MIB }, 1));
}
static void check_ring_buffer(void) { submit_read(IORING_OP_READ_FIXED); check_read_arrives(); }
static void ring_like_libuv(void) { open_ring(256); epoll_create1(0); }
static void check_ring_like_libuv(void) { submit_read(IORING_OP_READ); check_read_arrives(); }
static void ring_in_flight(void) { ring_like_libuv(); submit_read(IORING_OP_READ); }

static void aio(void) { require(!syscall(SYS_io_setup, 8, &(aio_context_t){ 0 })); }

static int guard_ballast(void *unused)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	for (;; usleep(1000))
		MUST(intact(ballast, PAGE, 0));
	return !unused;
}
static void clone_vm(void) { MUST(clone(guard_ballast, reserve(MIB) + MIB, CLONE_VM | SIGCHLD, NULL) > 0); }

/* A thread waits for a vfork child that has its own memory, in state D. */
static void *wait_for_child(void *unused)
{
	if (!syscall(SYS_clone, CLONE_VFORK | SIGCHLD, 0, 0, 0, 0)) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		pause();
	}
	return unused;
}
static void uninterruptible(void) { spawn(wait_for_child, NULL); give_threads_time(); }

static void unstoppable_sleeper(void) { kills_on_restart(); uninterruptible(); }

static void traced(void)
{
	pid_t parent = getpid();
	char c;

	prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
	MUST(!pipe(ends));
	if (!fork()) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		MUST(!ptrace(PTRACE_SEIZE, parent, 0, 0) && write(ends[1], "", 1) == 1);
		pause();
	}
	MUST(read(ends[0], &c, 1) == 1);
}

static void no_vdso(void)
{
	unsigned long start, end;
	char line[512];

	for (FILE *maps = fopen("/proc/self/maps", "r"); fgets(line, sizeof(line), maps);)
		if (strstr(line, "[vdso]") && sscanf(line, "%lx-%lx", &start, &end) == 2)
			require(!munmap((void *)start, end - start));
}

static void undumpable(void) { MUST(!prctl(PR_SET_DUMPABLE, 0)); }

static const struct hard_case cases[] = {
	{ "kills-on-madvise", kills_on_madvise, NULL },
	{ "kills-on-futex", kills_on_futex, NULL },
	{ "fails-futex", fails_futex, NULL },
	{ "kills-on-restart", kills_on_restart, give_threads_time },
	{ "allows-both", allows_both, NULL },
	{ "strict", strict, NULL },
	{ "dispatch", dispatch, check_dispatch },
	{ "ring-buffer", ring_buffer, check_ring_buffer },
	{ "ring-in-flight", ring_in_flight, check_read_arrives },
	{ "ring-like-libuv", ring_like_libuv, check_ring_like_libuv },
	{ "aio", aio, NULL },
	{ "clone-vm", clone_vm, NULL },
	{ "uninterruptible", uninterruptible, NULL },
	{ "unstoppable-sleeper", unstoppable_sleeper, give_threads_time },
	{ "traced", traced, NULL },
	{ "no-vdso", no_vdso, NULL },
	{ "undumpable", undumpable, NULL },
};

RUN_CASES(cases)
