/* Test programs print "ready", then answer each line of input with "whole" or with what is wrong. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Give it to the compiler for a kernel with larger pages. */
#ifndef PAGE
#define PAGE 4096UL
#endif
#define MIB (1UL << 20)

static inline void say(const char *line)
{
	char text[256];

	/* One plain write, which even strict seccomp allows. */
	if (write(1, text, snprintf(text, sizeof(text), "%s\n", line)) < 0)
		_exit(1);
}

static inline void fail(const char *what)
{
	dprintf(1, "broken: %s (%s)\n", what, strerror(errno));
	_exit(1);
}

#define MUST(condition) ((condition) ? (void)0 : fail(#condition))

/* Clear some of these bits to make the pattern compressible. */
static uint64_t pattern_bits = -1;

/* Different at every address and in every generation. */
static inline uint64_t pattern(const void *at, uint64_t generation)
{
	uint64_t value = ((uintptr_t)at + generation) * 0x9e3779b97f4a7c15;

	value = (value ^ value >> 31) * 0xbf58476d1ce4e5b9;
	return (value ^ value >> 29) & pattern_bits;
}

static inline void fill(void *start, size_t bytes, uint64_t generation)
{
	for (uint64_t *word = start; bytes; word++, bytes -= 8)
		*word = pattern(word, generation);
}

static inline int intact(const void *start, size_t bytes, uint64_t generation)
{
	for (const uint64_t *word = start; bytes; word++, bytes -= 8)
		if (*word != pattern(word, generation))
			return 0;
	return 1;
}

static inline char *reserve(size_t bytes)
{
	char *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	MUST(start != MAP_FAILED);
	return start;
}

static inline char *filled(size_t bytes)
{
	char *start = reserve(bytes);

	fill(start, bytes, 0);
	return start;
}

static inline pthread_t spawn(void *(*run)(void *), void *argument)
{
	pthread_attr_t attributes;
	pthread_t thread;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, 64 * 1024);
	MUST(!pthread_create(&thread, &attributes, run, argument));
	return thread;
}

/* Waits for a line, and returns its first character. Ends the program with its input. */
static inline char await_line(void)
{
	char first = 0, c;

	do {
		ssize_t count = read(0, &c, 1);

		if (count == 0)
			_exit(0);
		MUST(count == 1);
		first = first ? first : c;
	} while (c != '\n');
	return first;
}
