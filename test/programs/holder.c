/*
 * holder [compressible] MIB: checks its data at each line, then rewrites it, so that pages of an older image would show.
 * A second thread must be running for it to answer, and neither may find a signal blocked.
 */
#include "common.h"

static int request[2], reply[2];

static void check_mask(void)
{
	sigset_t blocked;

	pthread_sigmask(SIG_BLOCK, NULL, &blocked);
	MUST(sigisemptyset(&blocked));
}

static void *echo(void *unused)
{
	for (char c;;) {
		MUST(read(request[0], &c, 1) == 1);
		check_mask();
		MUST(write(reply[1], &c, 1) == 1);
	}
	return unused;
}

int main(int argc, char **argv)
{
	size_t bytes = atol(argv[argc - 1]) * MIB;
	char *data;

	if (argc > 2)
		pattern_bits = 0xf;
	data = filled(bytes);
	MUST(!pipe(request) && !pipe(reply));
	spawn(echo, NULL);
	say("ready");
	for (uint64_t generation = 0;; generation++) {
		char c = await_line();

		MUST(intact(data, bytes, generation));
		fill(data, bytes, generation + 1);
		check_mask();
		MUST(write(request[1], &c, 1) == 1 && read(reply[0], &c, 1) == 1);
		say("whole");
	}
}
