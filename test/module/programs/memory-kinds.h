/* Subjects with awkward memory. */
#include <linux/mempolicy.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

/* On the file system that the guest runs from. The current folder is on another. */
#define LASTING "/var/subjects/"

static char *hidden, *blanked, *untouched;

static int make_file(const char *path, size_t bytes)
{
	int fd = open(path, O_RDWR | O_CREAT | O_TRUNC, 0600);
	char *ones = memset(malloc(bytes), 1, bytes);

	MUST(write(fd, ones, bytes) == bytes);
	free(ones);
	return fd;
}

static void check_protections(void)
{
	mprotect(hidden, MIB, PROT_READ);
	if (memchr(blanked, 1, PAGE) || memchr(untouched, 0, PAGE))
		complaint = "a file's page has changed";
}

static void protections(void)
{
	mprotect(fill(fresh(MIB), MIB, PAGE), MIB, PROT_READ);
	mprotect(hidden = fill(fresh(MIB), MIB, PAGE), MIB, PROT_NONE);
	blanked = map(3 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE, make_file(LASTING "private", 3 * PAGE));
	memset(blanked, 0, PAGE);
	untouched = blanked + PAGE;
	fill(blanked + 2 * PAGE, PAGE, PAGE);
	before_check = check_protections;
}

/* An area for most verdicts. */
static void assorted(void)
{
	const int both = PROT_READ | PROT_WRITE;

	plain();
	protections();
	MUST(mlock(fill(fresh(16 * PAGE), 16 * PAGE, PAGE), 16 * PAGE) == 0);
	fill(map(4 * PAGE, both, MAP_SHARED, -1), 4 * PAGE, PAGE);
	fill(map(4 * PAGE, both, MAP_SHARED, make_file(LASTING "shared\né", 4 * PAGE)), 4 * PAGE, PAGE);
	fill(map(4 * PAGE, both, MAP_SHARED, make_file("/dev/shm/subject", 4 * PAGE)), 4 * PAGE, PAGE);
	fill(map(4 * PAGE, both, MAP_PRIVATE, open("/dev/zero", O_RDWR)), 4 * PAGE, PAGE);
	fill(map(2 * MIB, both, MAP_PRIVATE | MAP_HUGETLB, -1), 2 * MIB, MIB);
	fill(map(PAGE, both, MAP_PRIVATE, make_file("removable", PAGE)), PAGE, PAGE);
	map(PAGE, PROT_READ, MAP_SHARED, open("/dev/vda", O_RDONLY));
	/* mseal, where the kernel has it. */
	syscall(462, fill(map(PAGE, both | PROT_EXEC, MAP_PRIVATE, -1), PAGE, PAGE), PAGE, 0);
}

static void areas(void)
{
	char *start = fresh(60000 * PAGE);

	madvise(start, 60000 * PAGE, MADV_NOHUGEPAGE);
	fill(start, 60000 * PAGE, 7 * PAGE);
	for (int i = 0; i < 60000; i += 2)
		MUST(mprotect(start + i * PAGE, PAGE, PROT_READ) == 0);
}

static void reservation(void)
{
	fill(fresh(16UL << 40), 16UL << 40, 6UL << 40);
}

/* Small pages in an area where a fault would now bring a huge one. */
static void sparse(void)
{
	char *start = fresh(size);

	madvise(start, size, MADV_NOHUGEPAGE);
	fill(start, size, 2 * PAGE);
	madvise(start, size, MADV_HUGEPAGE);
}

/* The same with one page in 2 MiB, where a huge page for each would take hundreds of times as much. */
static void scattered(void)
{
	char *start = fresh(size);

	madvise(start, size, MADV_NOHUGEPAGE);
	fill(start, size, 2 * MIB);
	madvise(start, size, MADV_HUGEPAGE);
}

/* From Linux 6.13. */
#define GUARD_INSTALL 102

static char *guard;

static void check_guard(void)
{
	if (access(guard, F_OK) == 0 || errno != EFAULT)
		complaint = "the guard is gone";
}

static void guarded(void)
{
	char *start = fresh(2 * size + PAGE);

	fill(start, size, PAGE);
	guard = start + size;
	fill(guard + PAGE, size, PAGE);
	if (madvise(guard, PAGE, GUARD_INSTALL))
		errx(1, "no guard regions");
	before_check = check_guard;
}

static void huge(void)
{
	char *start = fresh(size);

	madvise(start, size, MADV_HUGEPAGE);
	fill(start, size, PAGE);
}

/* Huge pages that are nearly all zeros: a small image that needs much memory. */
static void dotted(void)
{
	char *start = (char *)((uintptr_t)fresh(size + HUGE_PAGE) + HUGE_PAGE - 1 & -HUGE_PAGE);

	madvise(start, size, MADV_HUGEPAGE);
	fill(start, size, HUGE_PAGE);
}

/* Gives all its memory up, and takes one page in 16 back by writing to it. */
static void given_up(void)
{
	char *start = fresh(size);

	madvise(start, size, MADV_NOHUGEPAGE);
	MUST(madvise(memset(start, 1, size), size, MADV_FREE) == 0);
	fill(start, size, 16 * PAGE);
}

static void swapped(void)
{
	plain();
	MUST(madvise(regions[0].start, size, MADV_PAGEOUT) == 0);
}

/* The subject is the child; the parent keeps the same pages until then. */
static void forked(void)
{
	plain();
	if (fork()) {
		close(ready_pipe[1]);
		syscall(SYS_wait4, -1, NULL, 0, NULL);
		_exit(0);
	}
	fill(map(MIB, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE, -1), MIB, PAGE);
}

static void truncatable(void)
{
	memset(map(4 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE, make_file(LASTING "truncatable", 4 * PAGE)), 2, 4 * PAGE);
	plain();
}

/* Below all its other memory. */
static char *lowest(size_t bytes)
{
	char *start = mmap((void *)(256 * MIB), bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);

	MUST(start != MAP_FAILED);
	return start;
}

static void read_only_lowest(void)
{
	mprotect(fill(lowest(size), size, PAGE), size, PROT_READ);
	plain();
}

static char *bind_to_second_node(char *start)
{
	MUST(syscall(SYS_mbind, start, size, MPOL_BIND, &(unsigned long){ 2 }, 3, 0) == 0);
	return start;
}

static void bound(void)
{
	fill(bind_to_second_node(fresh(size)), size, PAGE);
}

/* Here the policy is the file's, and the private copies of its pages follow it. */
static void bound_file(void)
{
	int fd = memfd_create("bound", 0);

	MUST(ftruncate(fd, size) == 0);
	fill(bind_to_second_node(map(size, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd)), size, PAGE);
}

static void check_blanked(void)
{
	if (blanked[0] || memcmp(blanked, blanked + 1, PAGE - 1))
		complaint = "a page of zeros has changed";
}

/*
 * Its lowest page is written with zeros, so no image has it. At a line on /run/subjects/register, a child registers
 * that page and the next, which has data, with the subject's userfaultfd, and makes the file "registered".
 */
static void registered_later(void)
{
	struct uffdio_register area = { { (uintptr_t)(blanked = lowest(2 * PAGE)), 2 * PAGE }, UFFDIO_REGISTER_MODE_WP };
	int fd = syscall(SYS_userfaultfd, 0);

	MUST(ioctl(fd, UFFDIO_API, &(struct uffdio_api){ UFFD_API }) == 0);
	mkfifo("/run/subjects/register", 0600);
	if (!fork()) {
		close(ready_pipe[1]);
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		MUST(read(open("/run/subjects/register", O_RDWR), &(char){ 0 }, 1) == 1);
		MUST(ioctl(fd, UFFDIO_REGISTER, &area) == 0);
		_exit(creat("registered", 0600) < 0);
	}
	*(volatile char *)blanked = 0;
	fill(blanked + PAGE, PAGE, PAGE);
	before_check = check_blanked;
	plain();
}

/* Its cgroup pays for MIB of the kernel's notes that a name does not exist, which are reclaimable slab. */
static void missing_names(void)
{
	char name[200];

	for (size_t i = 0; i < size / 384; i++) {
		sprintf(name, "%0150zu", i);
		access(name, F_OK);
	}
}
