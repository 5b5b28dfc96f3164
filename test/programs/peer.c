/*
 * peer OWNER WAY ARGUMENT: comes by another process's shared memory, prints "ready", and lasts as long as OWNER.
 *   open PATH     keeps a descriptor
 *   map PATH      maps it, closes it, and writes to a page of the sharer's data and to one of its zeros
 *   attach ID     the same for a System V segment
 *   ring PATH     has it only as an io_uring's registered file
 */
#include "common.h"
#include <linux/io_uring.h>
#include <poll.h>
#include <sys/shm.h>

int main(int argc, char **argv)
{
	struct pollfd owner = { syscall(SYS_pidfd_open, atoi(argv[1]), 0), POLLIN };
	const char *way = argv[2];
	char *memory = NULL;
	int fd = -1;

	MUST(argc == 4 && owner.fd >= 0);
	if (!strcmp(way, "attach"))
		MUST((memory = shmat(atoi(argv[3]), NULL, 0)) != (void *)-1);
	else
		MUST((fd = open(argv[3], O_RDWR)) >= 0);
	if (!strcmp(way, "map"))
		MUST((memory = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)) != MAP_FAILED);
	if (!strcmp(way, "ring")) {
		int ring = syscall(SYS_io_uring_setup, 4, &(struct io_uring_params){ 0 });

		MUST(ring >= 0 && !syscall(SYS_io_uring_register, ring, IORING_REGISTER_FILES, (int[]){ -1, fd }, 2));
	}
	if (strcmp(way, "open"))
		close(fd);
	if (memory)
		memory[PAGE] = memory[64 * PAGE] = 'x';
	say("ready");
	poll(&owner, 1, -1);
}
