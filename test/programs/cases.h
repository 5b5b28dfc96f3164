/* A program of several cases, chosen by its first argument. Each sets itself up, and then checks itself at every line. */
#include "common.h"

struct hard_case {
	const char *name;
	void (*setup)(void);
	void (*check)(void);
};

/* Every case has this much plain data too, so that there is always something to free. */
#define BALLAST (8 * MIB)

static char *ballast;
static void (*check_case)(void);

static inline void *serve(void *unused)
{
	say("ready");
	for (;;) {
		await_line();
		MUST(intact(ballast, BALLAST, 0));
		if (check_case)
			check_case();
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

#define RUN_CASES(cases) \
	int main(int argc, char **argv) \
	{ \
		for (size_t i = 0; argc == 2 && i < sizeof(cases) / sizeof(*cases); i++) { \
			if (strcmp(cases[i].name, argv[1])) \
				continue; \
			ballast = filled(BALLAST); \
			check_case = cases[i].check; \
			cases[i].setup(); \
			serve(NULL); \
		} \
		fail("no such case"); \
	}
