/*
 * floor FILE: the least that a restore from outside can do. It reads a file past the page cache and copies it into
 * fresh memory with process_vm_writev, on four threads, with no checksum. It prints the milliseconds of that alone.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#define PIECE (2L << 20)
#define THREADS 4

static int file;
static long bytes;
static char *memory;
static atomic_long next;

static void *copy(void *unused)
{
	char *buffer = aligned_alloc(PIECE, PIECE);

	madvise(buffer, PIECE, MADV_HUGEPAGE);
	for (long at; (at = atomic_fetch_add(&next, PIECE)) < bytes;) {
		struct iovec from = { buffer, PIECE }, to = { memory + at, PIECE };

		if (pread(file, buffer, PIECE, at) != PIECE || process_vm_writev(getpid(), &from, 1, &to, 1, 0) != PIECE)
			err(1, "copy");
	}
	return unused;
}

static double now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

int main(int argc, char **argv)
{
	pthread_t threads[THREADS];
	double started = now_ms();

	file = open(argv[argc - 1], O_RDONLY | O_DIRECT);
	bytes = lseek(file, 0, SEEK_END);
	memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (file < 0 || memory == MAP_FAILED)
		err(1, "%s", argv[argc - 1]);
	for (int i = 0; i < THREADS; i++)
		pthread_create(&threads[i], NULL, copy, NULL);
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	printf("%.0f\n", now_ms() - started);
}
