/*
 * grower MIB MIB_A_SECOND WORK_MS [TAG]: a batch job. It fills memory at that rate, works on for WORK_MS, checks all
 * of it, and prints "whole". Time that it spends dumped or held counts for nothing. TAG is for --match.
 */
#include "common.h"
#include <time.h>

static double now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

int main(int argc, char **argv)
{
	MUST(argc >= 4);
	size_t mib = atol(argv[1]);
	double step_ms = 1e3 / atof(argv[2]);
	char *data = reserve(mib * MIB);

	for (size_t at = 0; at < mib; at++) {
		double started = now_ms();

		fill(data + at * MIB, MIB, 0);
		double left_ms = step_ms - (now_ms() - started);

		if (left_ms > 0)
			usleep(left_ms * 1e3);
	}
	for (long step = 0; step < atol(argv[3]) / 10; step++) {
		MUST(intact(data + step % mib * MIB, MIB, 0));
		usleep(10000);
	}
	MUST(intact(data, mib * MIB, 0));
	say("whole");
}
