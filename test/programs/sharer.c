/*
 * sharer KIND MIB CHILDREN [TRAIT]: a family around one object of shared memory. It prints "ready", and then each
 * member's PID. On SIGUSR1 a member checks all of the memory, writes the next generation over it, and prints
 * "whole GENERATION". So an image that is laid over newer data shows as an old generation.
 */
#include "common.h"
#include <sys/prctl.h>
#include <sys/sendfile.h>
#include <sys/shm.h>
#include <sys/socket.h>

struct head {
	uint64_t generation;
	pthread_mutex_t lock;
};

static const char *kind, *trait = "";
static size_t bytes;
static int fd = -1;
static char *memory, *second_half;

#define IS(name, value) (!strcmp(name, value))

static char *map(size_t offset, size_t length)
{
	char *start = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED | (fd < 0 ? MAP_ANONYMOUS : 0), fd, offset);

	MUST(start != MAP_FAILED);
	return start;
}

static void create(void)
{
	char path[64];

	snprintf(path, sizeof(path), "/dev/shm/dumptop-test-%d", getpid());
	if (strstr(kind, "segment")) {
		int id = shmget(IPC_PRIVATE, bytes, 0600);

		MUST(id >= 0 && (memory = shmat(id, NULL, 0)) != (void *)-1);
		MUST(IS(kind, "live-segment") || !shmctl(id, IPC_RMID, NULL));
		return;
	}
	if (!IS(kind, "anonymous")) {
		fd = IS(kind, "memfd") ? memfd_create(getenv("MEMFD_NAME") ?: "sharer", MFD_ALLOW_SEALING) : open(path, O_RDWR | O_CREAT | O_EXCL, 0600);
		MUST(fd >= 0 && !ftruncate(fd, bytes));
		MUST(!IS(kind, "unlinked") || !unlink(path));
	}
	memory = map(0, bytes);
}

/* The first page is the head. A sparse object has data in one page of sixteen, and its holes are never touched. */
static int visit(uint64_t generation, int writes)
{
	for (size_t at = PAGE; at < bytes; at += IS(trait, "sparse") ? 16 * PAGE : PAGE) {
		uint64_t *words = (uint64_t *)(second_half && at >= bytes / 2 ? second_half + at - bytes / 2 : memory + at);
		int is_zero = at % (64 * PAGE) == 0 || (IS(trait, "reserved") && at >= bytes / 2);

		if (is_zero && writes && IS(trait, "reserved"))
			continue;
		for (size_t word = 0; word < PAGE / 8; word++) {
			uint64_t value = is_zero ? 0 : pattern((void *)(at + 8 * word), generation);

			if (writes)
				words[word] = value;
			else if (words[word] != value)
				return 0;
		}
	}
	return 1;
}

/* Sends a descriptor that nobody receives. */
static void leave_in_flight(int sent)
{
	char control[CMSG_SPACE(sizeof(int))] = { 0 };
	struct iovec byte = { "x", 1 };
	struct msghdr message = { .msg_iov = &byte, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof(control) };
	int pair[2];

	*CMSG_FIRSTHDR(&message) = (struct cmsghdr){ CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS };
	memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), &sent, sizeof(sent));
	MUST(!socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) && sendmsg(pair[0], &message, 0) == 1);
}

/*
 * The FIFO "lent" borrows the second page and the last, as a socket would. That keeps the last huge page whole when the
 * file is cut to its size.
 */
static void lend_pages(void)
{
	int out = open("lent", O_RDWR);

	MUST(sendfile(out, fd, &(off_t){ PAGE }, PAGE) == PAGE && sendfile(out, fd, &(off_t){ bytes - PAGE }, PAGE) == PAGE);
	MUST(!ftruncate(fd, bytes + (IS(trait, "lent-ragged") ? 100 : 0)));
}

static void prepare(struct head *head)
{
	pthread_mutexattr_t attributes;

	pthread_mutexattr_init(&attributes);
	pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(&head->lock, &attributes);
	if (IS(trait, "reserved"))
		MUST(!fallocate(fd, 0, 0, bytes));
	if (IS(trait, "aliased")) {
		second_half = map(bytes / 2, bytes / 2);
		MUST(!munmap(memory + bytes / 4 * 3, bytes / 4) && !mprotect(map(0, bytes), bytes, PROT_READ));
	}
	if (strstr(trait, "lent"))
		MUST(!fallocate(fd, 0, 0, 2 * bytes));
	visit(0, 1);
	if (strstr(trait, "lent"))
		lend_pages();
	if (IS(trait, "sealed"))
		MUST(!fcntl(fd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE));
	if (IS(trait, "leased"))
		MUST(!fcntl(fd, F_SETLEASE, F_WRLCK));
	if (IS(trait, "in-flight") || IS(trait, "other-in-flight"))
		leave_in_flight(IS(trait, "in-flight") ? fd : open("/dev/null", O_RDONLY));
	if (IS(trait, "closed"))
		close(fd);
	/* As PostgreSQL's buffers, once the backend that read them has ended. */
	if (IS(trait, "in-no-rss"))
		MUST(!madvise(memory, bytes, MADV_DONTNEED));
}

static void answer(int is_parent)
{
	int is_unmapped = !is_parent && IS(trait, "unmapped");
	struct head *head = (struct head *)(memory = is_unmapped ? map(0, bytes) : memory);
	char line[64];

	if (!is_parent && IS(trait, "robust"))
		MUST(pthread_mutex_trylock(&head->lock) == EOWNERDEAD);
	snprintf(line, sizeof(line), "%s %lu", visit(head->generation, 0) ? "whole" : "damaged", head->generation);
	visit(++head->generation, 1);
	if (is_unmapped)
		munmap(memory, bytes);
	say(line);
}

int main(int argc, char **argv)
{
	char pids[200];
	int is_parent = 1, length, ready[2], signal;
	sigset_t asked;

	kind = argv[1];
	bytes = atol(argv[2]) * MIB;
	trait = argc > 4 ? argv[4] : "";
	sigemptyset(&asked);
	sigaddset(&asked, SIGUSR1);
	sigprocmask(SIG_BLOCK, &asked, NULL);
	create();
	prepare((struct head *)memory);
	MUST(!pipe(ready));
	length = sprintf(pids, "%d", getpid());
	for (int child = atoi(argv[3]); child > 0 && is_parent; child--) {
		pid_t pid = fork();

		is_parent = pid != 0;
		length += sprintf(pids + length, " %d", pid);
	}
	prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
	if (!is_parent && IS(trait, "unmapped"))
		munmap(memory, bytes);
	if (!is_parent && IS(trait, "hidden"))
		prctl(PR_SET_DUMPABLE, 0);
	close(ready[1]);
	MUST(!read(ready[0], &signal, 1));
	if (is_parent) {
		MUST(!strstr(trait, "robust") || !pthread_mutex_lock(&((struct head *)memory)->lock));
		MUST(!IS(trait, "locked") || !mlock(memory, PAGE));
		say("ready");
		say(pids);
	}
	while (!sigwait(&asked, &signal))
		answer(is_parent);
}
