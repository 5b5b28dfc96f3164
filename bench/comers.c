/*
 * comers: applications that come and go. Twenty times a second it starts one in a session of its own, which changes its
 * size by some MiB a few times and ends. Twenty more do so for ever.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define MIB (1 << 20)
#define MOST_MIB 8
#define STAYING 20

static void change_size(unsigned seed, int stays)
{
	char *data = mmap(NULL, MOST_MIB * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	for (int changes = 0; stays || changes < 3; changes++) {
		size_t bytes = (2 + rand_r(&seed) % (MOST_MIB - 2)) * MIB;

		memset(data, 1, bytes);
		madvise(data + bytes, MOST_MIB * MIB - bytes, MADV_DONTNEED);
		usleep(200000);
	}
}

int main(int argc, char **argv)
{
	if (argc > 1) {
		change_size(atoi(argv[1]), atoi(argv[1]) <= STAYING);
		return 0;
	}
	signal(SIGCHLD, SIG_IGN);
	for (int made = 1;; made++) {
		if (fork() == 0) {
			char number[16];

			snprintf(number, sizeof(number), "%d", made);
			setsid();
			execl(argv[0], argv[0], number, NULL);
			return 1;
		}
		printf("\r%d have joined the crowd", made);
		fflush(stdout);
		usleep(50000);
	}
}
