/*
 * grower MIB MIB_A_SECOND WORK_MS [TAG]: a batch job. It fills memory at that rate, works on for WORK_MS, checks all
 * of it, and prints "whole". Time that it spends dumped or held counts for nothing. TAG is for --match.
 */
#include "common.h"
#include <time.h>

static double clock_ms(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

int main(int argc, char **argv)
{
	MUST(argc >= 4);
	size_t mib = atol(argv[1]);
	double step_ms = 1e3 / atof(argv[2]);
	char *data = reserve(mib * MIB);

	for (size_t at = 0; at < mib; at++) {
		double started = clock_ms(CLOCK_MONOTONIC);

		fill(data + at * MIB, MIB, 0);
		double left_ms = step_ms - (clock_ms(CLOCK_MONOTONIC) - started);

		if (left_ms > 0)
			usleep(left_ms * 1e3);
	}
	for (long step = 0; step < atol(argv[3]) / 10; step++) {
		double started = clock_ms(CLOCK_THREAD_CPUTIME_ID);

		/* One pass on a fast CPU is under 1% of a core, which `watch` counts as idle. */
		do
			MUST(intact(data + step % mib * MIB, MIB, 0));
		while (clock_ms(CLOCK_THREAD_CPUTIME_ID) - started < 1);
		usleep(9000);
	}
	MUST(intact(data, mib * MIB, 0));
	say("whole");
}
