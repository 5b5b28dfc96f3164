/*
 * crowd COUNT CHANGING: a family of COUNT processes. CHANGING of them wake twice a second and change their size, so that
 * a table of processes keeps moving, and the others only wait. The children end with their parent.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#define PAGE 4096
#define MOST_PAGES 32

static void keep_changing(unsigned seed)
{
	char *data = mmap(NULL, MOST_PAGES * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	for (;;) {
		usleep(250000 + rand_r(&seed) % 500000);
		madvise(data, MOST_PAGES * PAGE, MADV_DONTNEED);
		memset(data, 1, rand_r(&seed) % MOST_PAGES * PAGE);
	}
}

int main(int argc, char **argv)
{
	pid_t parent = getpid();

	if (argc != 3)
		return 2;
	for (int made = 1; made < atoi(argv[1]); made++) {
		pid_t pid = fork();

		if (pid < 0) {
			perror("fork");
			return 1;
		}
		if (pid > 0)
			continue;
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		if (getppid() != parent)
			return 0;
		if (made <= atoi(argv[2]))
			keep_changing(made);
		for (;;)
			pause();
	}
	puts("ready");
	fflush(stdout);
	pause();
}
