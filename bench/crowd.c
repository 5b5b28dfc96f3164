/*
 * crowd COUNT: that many processes. Fifty of them wake twice a second and change their size, so the table keeps
 * moving. It is fifty whatever the count: the page faults of 500 can bring a small virtual machine to a halt.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE 4096
#define MOST_PAGES 32
#define FIDGETS 50

static void fidget(unsigned seed)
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
	for (int made = 1; made < atoi(argv[argc - 1]); made++) {
		pid_t pid = fork();

		if (pid < 0) {
			perror("fork");
			return 1;
		}
		if (pid > 0)
			continue;
		if (made <= FIDGETS)
			fidget(made);
		pause();
	}
	puts("ready");
	fflush(stdout);
	pause();
}
