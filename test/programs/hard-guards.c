/* Processes that a careless dump would kill or corrupt: sandboxes, pinned pages and shared address spaces. */
#include "cases.h"
#include "disk-load.h"
#include <linux/aio_abi.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stddef.h>
#include <sys/auxv.h>
#include <sys/ptrace.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/timerfd.h>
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
	unblock(SIGSYS);
	require(!prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, (uintptr_t)read - MIB, 2 * MIB, NULL));
}
static void check_dispatch(void) { MUST(signal(SIGSYS, on_sigsys) == on_sigsys); }

static aio_context_t context;
static void aio(void) { require(!syscall(SYS_io_setup, DEPTH, &context)); }
static void read_block(int slot)
{
	struct block block = choose_block(slot);
	struct iocb request = { .aio_data = slot, .aio_fildes = disk, .aio_buf = (uintptr_t)block.into, .aio_nbytes = BLOCK, .aio_offset = block.offset };

	MUST(syscall(SYS_io_submit, context, 1, &(struct iocb *){ &request }) == 1);
}
static void *read_for_ever(void *unused)
{
	for (int slot = 0; slot < DEPTH; slot++)
		read_block(slot);
	for (struct io_event done;; read_block(done.data)) {
		MUST(syscall(SYS_io_getevents, context, 1, 1, &done, NULL) == 1);
		check_block(done.data, done.res);
	}
	return unused;
}
static void aio_load(void) { aio(); open_disk(); spawn(read_for_ever, NULL); check_disk_load(); }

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
	int ends[2];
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

/* A driver that dumptop knows nothing of, under a name that it does. */
static void open_node(int major, int minor)
{
	require(!mknod("null", S_IFCHR | 0600, makedev(major, minor)) && open("null", O_PATH) >= 0);
	MUST(!unlink("null"));
}
/* The kernel never hands out this major number. */
static void unknown_device(void) { open_node(60, 7); }
static void *own_descriptors(void *unused) { MUST(!unshare(CLONE_FILES)); unknown_device(); pause(); return unused; }
static void device_in_thread(void) { require(!geteuid()); spawn(own_descriptors, NULL); usleep(500000); }
static void common_devices(void)
{
	MUST(open("/dev/urandom", O_RDONLY) >= 0 && open("/dev/ptmx", O_RDWR | O_NOCTTY) >= 0);
	MUST(eventfd(0, 0) >= 0 && timerfd_create(CLOCK_MONOTONIC, 0) >= 0 && syscall(SYS_pidfd_open, getpid(), 0) >= 0);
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
	{ "aio", aio, NULL },
	{ "aio-load", aio_load, check_disk_load },
	{ "clone-vm", clone_vm, NULL },
	{ "uninterruptible", uninterruptible, NULL },
	{ "unstoppable-sleeper", unstoppable_sleeper, give_threads_time },
	{ "traced", traced, NULL },
	{ "no-vdso", no_vdso, NULL },
	{ "unknown-device", unknown_device, NULL },
	{ "device-in-thread", device_in_thread, NULL },
	{ "common-devices", common_devices, NULL },
	{ "undumpable", undumpable, NULL },
};

RUN_CASES(cases)
