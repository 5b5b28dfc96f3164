/* Subjects with awkward memory. */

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
