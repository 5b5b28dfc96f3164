/* sharers COUNT: that many processes, which all map one memfd and have it open. They end with the first. */
#include "common.h"
#include <sys/prctl.h>

int main(int argc, char **argv)
{
	int fd = memfd_create("sharers", 0);
	char *memory;

	MUST(argc == 2 && fd >= 0 && !ftruncate(fd, 4 * MIB));
	MUST((memory = mmap(NULL, 4 * MIB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)) != MAP_FAILED);
	fill(memory, 4 * MIB, 0);
	for (int made = 1; made < atoi(argv[1]); made++) {
		pid_t child = fork();

		MUST(child >= 0);
		if (!child && !prctl(PR_SET_PDEATHSIG, SIGKILL))
			pause();
	}
	say("ready");
	await_line();
}
