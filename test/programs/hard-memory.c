/* What a process can do with its memory. */
#include "cases.h"
#include <linux/userfaultfd.h>
#include <sys/auxv.h>
#include <sys/ioctl.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/wait.h>

#define RW (PROT_READ | PROT_WRITE)
#define MADV_GUARD_INSTALL 102
#define MAP_DROPPABLE 0x08
#define SYS_mseal 462

static char *area, *other;
static int file;

static char *map(size_t bytes, int flags, int fd)
{
	char *start = mmap(NULL, bytes, RW, flags, fd, 0);

	require(start != MAP_FAILED);
	return start;
}

static int zeros(const char *start, size_t bytes)
{
	return !start[0] && !memcmp(start, start + 1, bytes - 1);
}

/* On the system's own disk: the pages of any other stay. */
static void open_file_of_x(void)
{
	char path[] = "/var/tmp/mapped-XXXXXX";
	static char page[PAGE];

	MUST((file = mkstemp(path)) >= 0 && !unlink(path));
	memset(page, 'x', PAGE);
	for (size_t at = 0; at < MIB; at += PAGE)
		MUST(write(file, page, PAGE) == PAGE);
}

static void check_area(void) { MUST(intact(area, MIB, 0)); }

static void protect(void)
{
	MUST(!mprotect(area, MIB, PROT_READ) && !mprotect(area + MIB, MIB, PROT_NONE));
	MUST(!mprotect(area + 2 * MIB, MIB, PROT_EXEC) && !mprotect(area + 3 * MIB, MIB, PROT_WRITE));
}
static void protections(void) { area = filled(4 * MIB); protect(); }
static void check_protections(void)
{
	MUST(write(open("/dev/null", O_WRONLY), area, 1) == 1 && read(open("/dev/zero", O_RDONLY), area, 1) == -1);
	MUST(!mprotect(area, 4 * MIB, PROT_READ) && intact(area, 4 * MIB, 0));
	protect();
}

static void private_file(void)
{
	open_file_of_x();
	area = map(MIB, MAP_PRIVATE, file);
	memset(area, 0, PAGE);
	fill(area + 2 * PAGE, PAGE, 0);
}
static void check_private_file(void)
{
	MUST(zeros(area, PAGE) && area[PAGE] == 'x' && intact(area + 2 * PAGE, PAGE, 0) && area[MIB - 1] == 'x');
}

/* Another area lies right behind the part that the file will lose. */
static void truncated_file(void)
{
	char path[64];

	open_file_of_x();
	snprintf(path, sizeof(path), "/proc/%d/fd/%d", gettid(), file);
	MUST(!symlink(path, "mapped"));
	area = reserve(2 * MIB);
	MUST(mmap(area, MIB, RW, MAP_PRIVATE | MAP_FIXED, file, 0) == area);
	fill(area, MIB, 0);
	fill(area + MIB, MIB, 0);
}
static void check_truncated_file(void) { MUST(intact(area, PAGE, 0) && intact(area + MIB, MIB, 0)); }

static void shared_file(void) { open_file_of_x(); fill(area = map(MIB, MAP_SHARED, file), MIB, 0); }

static void shared_memory(void)
{
	int id = shmget(IPC_PRIVATE, MIB, 0600);

	fill(area = map(MIB, MAP_SHARED | MAP_ANONYMOUS, -1), MIB, 0);
	fill(other = shmat(id, NULL, 0), MIB, 0);
	MUST(!shmctl(id, IPC_RMID, NULL));
	MUST(!ftruncate(file = memfd_create("a name", 0), MIB));
	fill(map(MIB, MAP_SHARED, file), MIB, 0);
}
static void check_shared_memory(void) { MUST(intact(area, MIB, 0) && intact(other, MIB, 0)); }

static void dev_zero(void) { fill(area = map(MIB, MAP_PRIVATE, open("/dev/zero", O_RDWR)), MIB, 0); }

#define AREAS (60000 / scale)
static void many_areas(void)
{
	area = filled(AREAS * PAGE);
	for (size_t i = 0; i < AREAS; i += 2)
		MUST(!mprotect(area + i * PAGE, PAGE, PROT_READ));
}
static void check_many_areas(void) { MUST(intact(area, AREAS * PAGE, 0)); }

#define TIB (1UL << 40)
static const size_t touched[] = { 0, 7 * TIB + 5 * PAGE, 16 * TIB - PAGE };
static void reservation(void)
{
	area = reserve(16 * TIB);
	for (int i = 0; i < 3; i++)
		fill(area + touched[i], PAGE, 0);
}
static void check_reservation(void)
{
	for (int i = 0; i < 3; i++)
		MUST(intact(area + touched[i], PAGE, 0));
}

static size_t span, stride;
static void touch_sparsely(size_t bytes, size_t pages_apart)
{
	area = reserve(span = bytes);
	stride = pages_apart * PAGE;
	madvise(area, span, MADV_NOHUGEPAGE);
	for (size_t at = 0; at < span; at += stride)
		fill(area + at, PAGE, 0);
}
static void alternate(void) { touch_sparsely(64 * MIB / scale, 2); }
static void sparse_huge(void) { touch_sparsely(256 * MIB / scale, 64); require(!madvise(area, span, MADV_HUGEPAGE)); }
static void check_sparse(void)
{
	for (size_t at = 0; at < span; at += stride)
		MUST(intact(area + at, PAGE, 0));
}

static void huge(void)
{
	area = reserve(16 * MIB);
	require(!madvise(area, 16 * MIB, MADV_HUGEPAGE));
	fill(area + 4 * MIB, 5 * MIB, 0);
}
static void check_huge(void) { MUST(zeros(area, 4 * MIB) && intact(area + 4 * MIB, 5 * MIB, 0) && zeros(area + 9 * MIB, 7 * MIB)); }

static void zero_pages(void) { area = reserve(64 * MIB / scale); memset(area, 0, 32 * MIB / scale); MUST(zeros(area, 64 * MIB / scale)); }
static void check_zero_pages(void) { MUST(zeros(area, 64 * MIB / scale)); }

static void advised(void)
{
	static const int advice[] = { MADV_DONTFORK, MADV_WIPEONFORK, MADV_DONTDUMP, MADV_MERGEABLE, MADV_RANDOM,
				      MADV_SEQUENTIAL, MADV_NOHUGEPAGE, MADV_COLD };

	area = filled(256 * PAGE);
	for (size_t i = 0; i < sizeof(advice) / sizeof(*advice); i++)
		MUST(!madvise(area + i * 16 * PAGE, 16 * PAGE, advice[i]));
}

static void lazy_free(void) { area = filled(2 * MIB); MUST(!madvise(area, 2 * MIB, MADV_FREE)); fill(area, MIB, 0); }
static void grows_down(void) { fill(area = map(MIB, MAP_PRIVATE | MAP_ANONYMOUS | MAP_GROWSDOWN, -1), MIB, 0); }
static void locked(void) { MUST(!mlock(area = filled(MIB), MIB)); }
static void locked_on_fault(void) { MUST(!mlock2(area = filled(MIB), MIB, MLOCK_ONFAULT)); }
static void sealed(void) { require(!syscall(SYS_mseal, area = filled(MIB), MIB, 0)); }
static void droppable(void) { fill(area = map(MIB, MAP_DROPPABLE | MAP_ANONYMOUS, -1), MIB, 0); }
static void hugetlb(void) { map(2 * MIB, MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB | MAP_NORESERVE, -1); }
static void device(void) { MUST(mmap(NULL, MIB, PROT_READ, MAP_SHARED, socket(AF_INET, SOCK_STREAM, 0), 0) != MAP_FAILED); }

static void secret(void)
{
	require((file = syscall(SYS_memfd_secret, 0)) >= 0);
	MUST(!ftruncate(file, MIB));
	fill(area = map(MIB, MAP_SHARED, file), MIB, 0);
}

static void userfault(void)
{
	struct uffdio_api api = { .api = UFFD_API, .features = UFFD_FEATURE_EVENT_REMOVE };
	struct uffdio_register range = { .range = { (uintptr_t)(area = filled(MIB)), MIB }, .mode = UFFDIO_REGISTER_MODE_MISSING };

	require((file = syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY)) >= 0);
	MUST(!ioctl(file, UFFDIO_API, &api) && !ioctl(file, UFFDIO_REGISTER, &range));
}

static void guard(void) { area = filled(3 * MIB); require(!madvise(area + MIB, MIB, MADV_GUARD_INSTALL)); }
static void check_guard(void)
{
	MUST(intact(area, MIB, 0) && intact(area + 2 * MIB, MIB, 0));
	MUST(read(open("/dev/zero", O_RDONLY), area + MIB, 1) == -1 && errno == EFAULT);
}

/* Code that a compiler made at run time, in a page that is both writable and executable. */
static void made_code(void)
{
#ifdef __aarch64__
	static const uint32_t answer[] = { 0x52800540, 0xd65f03c0 };
#else
	static const unsigned char answer[] = { 0xb8, 42, 0, 0, 0, 0xc3 };
#endif

	MUST(!mprotect(area = filled(2 * MIB), 2 * MIB, RW | PROT_EXEC));
	memcpy(area + MIB, answer, sizeof(answer));
	__builtin___clear_cache(area + MIB, area + MIB + sizeof(answer));
}
static void check_made_code(void) { MUST(intact(area, MIB, 0) && ((int (*)(void))(area + MIB))() == 42); }

/* A page that is freed loses its tags. */
static void tagged(void)
{
#ifdef __aarch64__
	require(getauxval(AT_HWCAP2) & HWCAP2_MTE);
	MUST(!mprotect(area = filled(MIB), MIB, RW | PROT_MTE));
#else
	require(0);
#endif
}

static int key;
static void protection_key(void)
{
	require((key = pkey_alloc(0, 0)) > 0);
	MUST(!pkey_mprotect(area = filled(MIB), MIB, RW, key) && !pkey_set(key, PKEY_DISABLE_ACCESS));
}
static void check_protection_key(void)
{
	MUST(pkey_get(key) == PKEY_DISABLE_ACCESS && !pkey_set(key, 0) && intact(area, MIB, 0));
	pkey_set(key, PKEY_DISABLE_ACCESS);
}

/* Four children share 256 MiB with their parent. Each checks it when asked through its pipe. */
static int asks[4][2], answers[2];
static void forks(void)
{
	area = filled(256 * MIB / scale / scale);
	MUST(!pipe(answers));
	for (int i = 0; i < 4; i++) {
		MUST(!pipe(asks[i]));
		if (fork())
			continue;
		close(asks[i][1]);
		for (char c; read(asks[i][0], &c, 1) == 1;)
			MUST(intact(area, 256 * MIB / scale / scale, 0) && write(answers[1], &c, 1) == 1);
		_exit(0);
	}
}
static void check_forks(void)
{
	char c = 0;

	for (int i = 0; i < 4; i++)
		MUST(write(asks[i][1], &c, 1) == 1 && read(answers[0], &c, 1) == 1);
	MUST(intact(area, 256 * MIB / scale / scale, 0));
}

static const struct hard_case cases[] = {
	{ "protections", protections, check_protections },
	{ "private-file", private_file, check_private_file },
	{ "truncated-file", truncated_file, check_truncated_file },
	{ "shared-file", shared_file, check_area },
	{ "shared-memory", shared_memory, check_shared_memory },
	{ "dev-zero", dev_zero, check_area },
	{ "many-areas", many_areas, check_many_areas },
	{ "reservation", reservation, check_reservation },
	{ "alternate", alternate, check_sparse },
	{ "sparse-huge", sparse_huge, check_sparse },
	{ "huge", huge, check_huge },
	{ "zero-pages", zero_pages, check_zero_pages },
	{ "advised", advised, check_area },
	{ "lazy-free", lazy_free, check_area },
	{ "grows-down", grows_down, check_area },
	{ "locked", locked, check_area },
	{ "locked-on-fault", locked_on_fault, check_area },
	{ "sealed", sealed, check_area },
	{ "droppable", droppable, NULL },
	{ "hugetlb", hugetlb, NULL },
	{ "device", device, NULL },
	{ "secret", secret, check_area },
	{ "userfault", userfault, check_area },
	{ "guard", guard, check_guard },
	{ "made-code", made_code, check_made_code },
	{ "tagged", tagged, check_area },
	{ "protection-key", protection_key, check_protection_key },
	{ "forks", forks, check_forks },
};

RUN_CASES(cases)
