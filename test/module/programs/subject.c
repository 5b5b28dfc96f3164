/*
 * subject KIND [MIB]: starts a process of some awkward kind in the background, and prints its PID once it is ready.
 * For each line written to /run/subjects/PID.in it checks itself, and answers on PID.out: "whole", or what is wrong.
 *
 * subject signal TID NUMBER: signals one thread.
 */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef PAGE_BYTES
#define PAGE_BYTES 4096
#endif
#define PAGE ((size_t)PAGE_BYTES)
/* What one page table maps. */
#define HUGE_PAGE (PAGE * PAGE / sizeof(uint64_t))
#define MIB (1UL << 20)
#define MUST(condition) ((condition) ? (void)0 : err(1, "%s", #condition))

static struct region {
	char *start;
	size_t size, step;
} regions[16];
static int region_count, ready_pipe[2];
static size_t size = 4 * MIB;
static const char *volatile complaint;
static void (*before_check)(void);
static volatile int interruptions;

static char *map(size_t bytes, int protection, int flags, int fd)
{
	char *start = mmap(NULL, bytes, protection, flags | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0);

	MUST(start != MAP_FAILED);
	return start;
}

static char *fresh(size_t bytes)
{
	return map(bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE, -1);
}

static uint64_t pattern(const uint64_t *word)
{
	return (uintptr_t)word * 0x9e3779b97f4a7c15;
}

/* Fills one page in every `step` bytes, to be checked later. */
static char *fill(char *start, size_t bytes, size_t step)
{
	for (char *page = start; page < start + bytes; page += step)
		for (uint64_t *word = (uint64_t *)page; word < (uint64_t *)(page + PAGE); word++)
			*word = pattern(word);
	regions[region_count++] = (struct region){ start, bytes, step };
	return start;
}

static const char *check(void)
{
	if (before_check)
		before_check();
	for (struct region *region = regions; region < regions + region_count; region++)
		for (char *page = region->start; page < region->start + region->size; page += region->step)
			for (uint64_t *word = (uint64_t *)page; word < (uint64_t *)(page + PAGE); word++)
				if (*word != pattern(word))
					return "a page has changed";
	return complaint ?: interruptions ? "interrupted" : "whole";
}

static int open_fifo(const char *suffix)
{
	char path[64];

	sprintf(path, "/run/subjects/%d.%s", getpid(), suffix);
	unlink(path);
	MUST(mkfifo(path, 0600) == 0);
	return open(path, O_RDWR | O_CLOEXEC);
}

static _Noreturn void *serve(void *unused)
{
	int in = open_fifo("in"), out = open_fifo("out");
	char byte;

	dprintf(ready_pipe[1], "%d\n", getpid());
	close(ready_pipe[1]);
	for (;;) {
		if (read(in, &byte, 1) != 1)
			interruptions++;
		else if (byte == 'x')
			execlp("sleep", "sleep", "1000", NULL);
		else
			dprintf(out, "%s\n", check());
	}
}

static pthread_t spawn(void *(*run)(void *), void *argument)
{
	pthread_attr_t small;
	pthread_t thread;

	pthread_attr_init(&small);
	pthread_attr_setstacksize(&small, 64 * 1024);
	MUST(pthread_create(&thread, &small, run, argument) == 0);
	return thread;
}

static void plain(void)
{
	fill(fresh(size), size, PAGE);
}

#include "memory-kinds.h"
#include "thread-kinds.h"
#include "io-kinds.h"
#include "cpu-kinds.h"

#define KIND(name) { #name, name }
static const struct {
	const char *name;
	void (*set_up)(void);
} kinds[] = {
	KIND(plain), KIND(protections), KIND(assorted), KIND(areas), KIND(reservation), KIND(sparse), KIND(huge),
	KIND(swapped), KIND(forked), KIND(truncatable), KIND(threads), KIND(churn), KIND(headless), KIND(waiters),
	KIND(handler), KIND(vforked), KIND(cloned), KIND(filtered), KIND(robust), KIND(secret), KIND(pinned),
	KIND(busy_ring), KIND(sleeper), KIND(dotted), KIND(given_up), KIND(orphaned_read), KIND(shared_ring),
	KIND(polled_ring), KIND(swapped_read), KIND(swapped_splice), KIND(with_aio), KIND(fuse_server),
	KIND(selecting), KIND(selecting_sticky), KIND(robust_loop), KIND(signalled), KIND(restless), KIND(compiler),
	KIND(striped), KIND(scattered), KIND(guarded), KIND(read_only_lowest), KIND(bound), KIND(bound_file),
	KIND(registered_later), KIND(missing_names), CPU_KINDS
};

int main(int argc, char **argv)
{
	char line[32];

	if (argc == 4 && strcmp(argv[1], "signal") == 0)
		return syscall(SYS_tkill, atoi(argv[2]), atoi(argv[3])) != 0;
	/* A guest's scripts run at fixed addresses, and a subject should not. */
	if (personality(PER_LINUX) & ADDR_NO_RANDOMIZE)
		MUST(execvp(argv[0], argv) == 0);
	MUST(argc > 1 && pipe(ready_pipe) == 0);
	if (fork()) {
		close(ready_pipe[1]);
		int length = read(ready_pipe[0], line, sizeof(line));
		return length <= 0 || write(1, line, length) != length;
	}
	setsid();
	dup2(2, 1);
	prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
	if (argc > 2)
		size = atol(argv[2]) * MIB;
	for (size_t i = 0; i < sizeof(kinds) / sizeof(*kinds); i++) {
		if (strcmp(kinds[i].name, argv[1]) == 0) {
			kinds[i].set_up();
			serve(NULL);
		}
	}
	errx(2, "no such kind: %s", argv[1]);
}
