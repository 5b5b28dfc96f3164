/* What the kernel does to a process that isn't running, and files that go away. */
#include "cases.h"
#include "fuse.h"
#include <linux/perf_event.h>
#include <sched.h>
#include <sys/resource.h>
#include <time.h>

#define RW (PROT_READ | PROT_WRITE)

static char *area;

static __attribute__((noinline)) int probed(int value) { asm volatile(""); return value + 1; }
/* A USDT probe's semaphore. The page has data too, so that it is the process's own before any probe. */
static volatile struct { short users; long written; } semaphore __attribute__((section(".data")));

/* Where an address is in its file, which `path` then names. */
static uint64_t locate(volatile void *address, char *path)
{
	unsigned long start, end, offset, at = (uintptr_t)address;
	FILE *maps = fopen("/proc/self/maps", "r");
	char line[512];

	while (fgets(line, sizeof(line), maps) && sscanf(line, "%lx-%lx %*s %lx", &start, &end, &offset) == 3 && end <= at)
		;
	fclose(maps);
	sprintf(path, "/proc/self/map_files/%lx-%lx", start, end);
	return at - start + offset;
}

/* The probe is on this thread alone, and lasts as long as the companion. With `later`, it waits for SIGUSR1. */
static void probe(const char *name, int counted, int later)
{
	struct perf_event_attr event = { .size = sizeof(event) };
	FILE *type = fopen("/sys/bus/event_source/devices/uprobe/type", "r");
	pid_t thread = gettid();
	char path[64], c;
	int done[2], signal;
	sigset_t go;

	require(type && !geteuid() && fscanf(type, "%u", &event.type) == 1);
	MUST(!pipe(done));
	sigemptyset(&go);
	sigaddset(&go, SIGUSR1);
	if (fork_companion(name)) {
		semaphore.written = 1;
		MUST(read(done[0], &c, 1) == 1 && probed(1) == 2 && semaphore.users == (counted && !later));
		return;
	}
	sigprocmask(SIG_BLOCK, &go, NULL);
	if (later)
		MUST(write(done[1], "", 1) == 1 && !sigwait(&go, &signal));
	event.config = counted ? locate(&semaphore, path) << 32 : 0;
	event.probe_offset = locate(probed, path);
	event.uprobe_path = (uintptr_t)path;
	MUST(syscall(SYS_perf_event_open, &event, thread, -1, -1, 0) >= 0 && write(done[1], "", 1) == 1);
	MUST(!later || creat("probing", 0600) >= 0);
	for (;;)
		pause();
}
static void uprobe(void) { probe("prober", 0, 0); }
static void uprobe_counted(void) { probe("counter", 1, 0); }
static void uprobe_later(void) { probe("latecomer", 0, 1); }
static void check_uprobe(void) { MUST(probed(1) == 2 && semaphore.users == 0 && semaphore.written); }

static char *map_written(int file)
{
	char *start;

	MUST(!ftruncate(file, MIB));
	for (size_t at = 0; at < MIB; at += PAGE)
		MUST(pwrite(file, "x", 1, at) == 1);
	MUST(!fsync(file) && (start = mmap(NULL, MIB, RW, MAP_PRIVATE, file, 0)) != MAP_FAILED);
	return start;
}

/* The test turns KSM on, with use_zero_pages. It is ready once smaps has lost sight of the pages. */
static void ksm_zeros(void)
{
	int pagemap = open("/proc/self/pagemap", O_RDONLY);
	uint64_t entry;

	area = map_written(memfd_create("x", 0));
	memset(area, 0, MIB);
	require(!madvise(area, MIB, MADV_MERGEABLE));
	for (size_t at = 0; at < MIB; at += entry >> 56 & 1 ? 0 : PAGE)
		MUST(!usleep(100) && pread(pagemap, &entry, 8, (uintptr_t)(area + at) / PAGE * 8) == 8);
}
static void check_zeros(void) { MUST(!area[0] && !memcmp(area, area + 1, MIB - 1)); }

/* Half of it is written, and half only read. */
static void map_from_folder(void)
{
	area = map_written(open("mount/file", O_RDWR | O_CREAT, 0600));
	fill(area, MIB / 2, 0);
	for (size_t at = MIB / 2; at < MIB; at += PAGE)
		MUST(area[at] == 'x');
}
static void check_mapped(void) { MUST(intact(area, MIB / 2, 0) && area[MIB / 2] == 'x' && area[MIB - PAGE] == 'x'); }
static void fuse_file(void)
{
	int server;

	require(!access("/dev/fuse", W_OK) && !unshare(CLONE_NEWNS));
	MUST(!mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	server = fuse_mount("mount");
	if (!fork_companion("server"))
		_exit(!!fuse_serve((void *)(intptr_t)server));
	close(server);
	map_from_folder();
}

static size_t large;
static void schedule(int policy) { require(!sched_setscheduler(0, policy, &(struct sched_param){ policy == SCHED_RR })); }
static void fill_large(void)
{
	long bytes = sysconf(_SC_AVPHYS_PAGES) * PAGE;

	large = (bytes > 4096 * MIB ? 1536 * MIB : 256 * MIB);
	madvise(area = reserve(large), large, MADV_NOHUGEPAGE);
	/* Pages of zeros take as long to free, and no room on the disk. */
	memset(area, 0, large);
}
/* Its own work must stay under the limit, so it is real-time only while it waits. */
static void real_time(void)
{
	fill_large();
	MUST(!setrlimit(RLIMIT_RTTIME, &(struct rlimit){ 20000, 20000 }));
	schedule(SCHED_RR);
	say("ready");
	for (;;) {
		await_line();
		schedule(SCHED_OTHER);
		MUST(intact(ballast, BALLAST, 0));
		schedule(SCHED_RR);
		say("whole");
	}
}

/* CPUCLOCK_PROF, which the limit is checked against. It counts ticks, and on a busy machine strays from the exact time. */
static double cpu_seconds(void)
{
	struct timespec used;

	MUST(!clock_gettime(-8, &used));
	return used.tv_sec + used.tv_nsec / 1e9;
}
static void limit_cpu(rlim_t seconds) { MUST(!setrlimit(RLIMIT_CPU, &(struct rlimit){ seconds, seconds })); }
static void cpu_limit(void) { limit_cpu(3600); }
static void cpu_used_up(void)
{
	rlim_t seconds;

	fill_large();
	for (seconds = cpu_seconds() + 1.3; cpu_seconds() < seconds - 0.25;)
		;
	limit_cpu(seconds);
}

/* An emulated CPU uses up the runtime also while it waits for its host, so that is longer than such a wait. */
static void overruns(void)
{
	struct { uint32_t size, policy; uint64_t flags; uint32_t nice, priority; uint64_t runtime, deadline, period; }
		attributes = { sizeof(attributes), 6, 4, 0, 0, 200000000, 1000000000, 1000000000 };

	fill_large();
	require(!syscall(SYS_sched_setattr, 0, &attributes, 0));
	say("ready");
	await_line();
	schedule(SCHED_OTHER);
	MUST(intact(ballast, BALLAST, 0));
	say("whole");
	await_line();
}

/* It holds a shared mutex, and after that private ones, each in a page of its own. A companion waits for the first. */
static pthread_mutex_t *lock_robust(void *at, int sharing, int protocol)
{
	pthread_mutexattr_t attributes;

	pthread_mutexattr_init(&attributes);
	pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
	pthread_mutexattr_setpshared(&attributes, sharing);
	pthread_mutexattr_setprotocol(&attributes, protocol);
	MUST(!pthread_mutex_init(at, &attributes) && !pthread_mutex_lock(at));
	return at;
}
static void robust_chain(void)
{
	void *shared = mmap(NULL, PAGE, RW, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	struct timespec limit = { time(NULL) + 600 };

	lock_robust(shared, PTHREAD_PROCESS_SHARED, PTHREAD_PRIO_NONE);
	if (!fork_companion("taker")) {
		prctl(PR_SET_PDEATHSIG, 0);
		_exit(pthread_mutex_timedlock(shared, &limit) == EOWNERDEAD ? creat("owner-dead", 0600) < 0 : 1);
	}
	area = reserve(MIB);
	lock_robust(area, PTHREAD_PROCESS_PRIVATE, PTHREAD_PRIO_NONE);
	lock_robust(area + 4 * PAGE, PTHREAD_PROCESS_PRIVATE, PTHREAD_PRIO_INHERIT);
	/* Its futex is in one page, and its link in the next. */
	lock_robust(area + 8 * PAGE - 16, PTHREAD_PROCESS_PRIVATE, PTHREAD_PRIO_NONE);
}
static void check_robust_chain(void) { MUST(pthread_mutex_trylock((void *)area) == EBUSY); }

/* One byte in each of many huge pages: the image is small, and what it brings back may not be. */
#define HUGE_PAGES 100
static void byte_a_huge_page(void)
{
	area = reserve((HUGE_PAGES + 1) * 2 * MIB);
	area += -(uintptr_t)area % (2 * MIB);
	require(!madvise(area, HUGE_PAGES * 2 * MIB, MADV_HUGEPAGE));
	for (size_t i = 0; i < HUGE_PAGES / scale; i++)
		area[i * 2 * MIB] = 1;
}
static void check_byte_a_huge_page(void)
{
	for (size_t i = 0; i < HUGE_PAGES / scale; i++)
		MUST(area[i * 2 * MIB] == 1);
}

static const struct hard_case cases[] = {
	{ "uprobe", uprobe, check_uprobe },
	{ "uprobe-counted", uprobe_counted, check_uprobe },
	{ "uprobe-later", uprobe_later, check_uprobe },
	{ "ksm-zeros", ksm_zeros, check_zeros },
	{ "fuse-file", fuse_file, check_mapped },
	{ "disk-file", map_from_folder, check_mapped },
	{ "real-time", real_time, NULL },
	{ "cpu-limit", cpu_limit, NULL },
	{ "cpu-used-up", cpu_used_up, NULL },
	{ "overruns", overruns, NULL },
	{ "robust-chain", robust_chain, check_robust_chain },
	{ "byte-a-huge-page", byte_a_huge_page, check_byte_a_huge_page },
};

RUN_CASES(cases)
