/*
 * fuse-server FOLDER [helped]
 * helped: a child, named in the file `helper`, is asked before each answer, as sshfs asks its ssh.
 * While there is a file `deaf`, it takes reads beyond a file's first MiB and answers none. Even SIGKILL waits for those.
 */
#include "common.h"
#include "fuse.h"
#include <sys/socket.h>

static int start_helper(int device)
{
	int ends[2];
	char byte;
	pid_t child;

	MUST(!socketpair(AF_UNIX, SOCK_STREAM, 0, ends) && (child = fork()) >= 0);
	if (!child) {
		close(device);
		close(ends[0]);
		while (read(ends[1], &byte, 1) == 1)
			MUST(write(ends[1], &byte, 1) == 1);
		_exit(0);
	}
	dprintf(creat("helper", 0600), "%d\n", child);
	return ends[0];
}

int main(int count, char **arguments)
{
	static uint64_t request[(FUSE_MAX_WRITE + 2 * PAGE) / 8];
	struct fuse_in_header *in = (void *)request;
	int device = fuse_mount(arguments[1]);
	int helper = count > 2 ? start_helper(device) : -1;
	char byte = 0;

	say("ready");
	while (read(device, request, sizeof(request)) > 0) {
		if (helper >= 0)
			MUST(write(helper, &byte, 1) == 1 && read(helper, &byte, 1) == 1);
		if (in->opcode == FUSE_READ && ((struct fuse_read_in *)(in + 1))->offset > MIB && !access("deaf", F_OK))
			say("swallowed");
		else
			fuse_answer(device, in, in + 1);
	}
	return 0;
}
