/* passer FILE: on each line of input, sends itself the file in two messages, says "sent", and soon receives them. */
#include "common.h"
#include <sys/socket.h>

static void pass(int socket, int sent)
{
	char control[CMSG_SPACE(sizeof(int))] = { 0 }, text = 'x';
	struct iovec byte = { &text, 1 };
	struct msghdr message = { .msg_iov = &byte, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof(control) };

	*CMSG_FIRSTHDR(&message) = (struct cmsghdr){ CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS };
	memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), &sent, sizeof(sent));
	MUST((sent < 0 ? recvmsg(socket, &message, 0) : sendmsg(socket, &message, 0)) == 1);
}

int main(int argc, char **argv)
{
	int pair[2];

	MUST(!socketpair(AF_UNIX, SOCK_DGRAM, 0, pair));
	while (getchar() != EOF) {
		int file = open(argv[1], O_RDONLY);

		pass(pair[0], file);
		pass(pair[0], file);
		close(file);
		say("sent");
		usleep(200000);
		pass(pair[1], -1);
		pass(pair[1], -1);
	}
}
