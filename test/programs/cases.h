/*
 * A program of several cases, chosen by its first argument. Each sets itself up, and then checks itself at every line.
 * Built as a library, it gives its cases to mix.c.
 */
#include "common.h"
#include <sys/prctl.h>

/* Every case has this much plain data too, so that there is always something to free. */
#define BALLAST (8 * MIB / scale)

/* A mix divides the largest sizes and the longest waits by this. */
static size_t scale = 1;
static char *ballast;
static void (*check_case)(void);

static inline void check_all(void)
{
	MUST(intact(ballast, BALLAST, 0));
	if (check_case)
		check_case();
}

static inline void *serve(void *unused)
{
	say("ready");
	for (;;) {
		await_line();
		check_all();
		say("whole");
	}
	return unused;
}

/* For a feature that this kernel or CPU lacks. */
static inline void require(int present)
{
	if (present)
		return;
	say("unsupported");
	_exit(0);
}

static inline void give_threads_time(void) { usleep(200000 / scale); }

static inline void unblock(int signal)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, signal);
	pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}

/* Forks a child that ends with this thread, and that the test can end by the PID in the file `name`. */
static inline pid_t fork_companion(const char *name)
{
	pid_t child = fork();
	int note;

	if (!child)
		return prctl(PR_SET_PDEATHSIG, SIGKILL);
	MUST((note = open(name, O_WRONLY | O_CREAT | O_TRUNC, 0600)) >= 0 && dprintf(note, "%d\n", child) > 0 && !close(note));
	/* Shared with the child, it would stay. */
	fill(ballast, BALLAST, 0);
	return child;
}

struct hard_case {
	const char *name;
	void (*setup)(void);
	void (*check)(void);
};

#define RUN_CASES(cases) \
	/* Returns the function that checks it. */ \
	void (*begin_case(const char *name, size_t divisor))(void) \
	{ \
		size_t i = 0; \
		while (strcmp(cases[i].name, name)) \
			MUST(++i < sizeof(cases) / sizeof(*cases)); \
		scale = divisor; \
		ballast = filled(BALLAST); \
		check_case = cases[i].check; \
		cases[i].setup(); \
		return check_all; \
	} \
	int main(int argc, char **argv) \
	{ \
		begin_case(argv[argc - 1], 1); \
		serve(NULL); \
	}
