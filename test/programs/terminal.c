/*
 * terminal own|other COMMAND...: runs a command on a pseudo-terminal. Input is typed there, and a newline closes it.
 * With `own` it is the command's controlling terminal, so closing it sends SIGHUP; with `other` it sends nothing.
 * Prints the command's PID, `closed`, and how the command ended. What the command shows is appended to $SHOWN.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static void become(char **command, int terminal, int is_own)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	setsid();
	if (is_own)
		ioctl(terminal, TIOCSCTTY, 0);
	for (int fd = 0; fd < 3; fd++)
		dup2(terminal, fd);
	close(terminal);
	execvp(command[0], command);
	_exit(127);
}

static void relay(int master, int shown)
{
	struct pollfd sources[] = { { 0, POLLIN, 0 }, { master, POLLIN, 0 } };
	char bytes[4096];
	while (poll(sources, 2, -1) > 0) {
		int is_input = sources[0].revents != 0;
		ssize_t count = is_input ? read(0, bytes, 1) : read(master, bytes, sizeof(bytes));
		if (count <= 0 || (is_input && bytes[0] == '\n') || write(is_input ? master : shown, bytes, count) < 0)
			return;
	}
}

int main(int argc, char **argv)
{
	struct winsize size = { .ws_row = 36, .ws_col = 120 };
	int master, terminal, status;
	if (argc < 3 || !getenv("SHOWN") || openpty(&master, &terminal, NULL, NULL, &size) < 0)
		return 2;
	setlinebuf(stdout);
	pid_t pid = fork();
	if (pid == 0) {
		close(master);
		become(argv + 2, terminal, strcmp(argv[1], "own") == 0);
	}
	close(terminal);
	int shown = open(getenv("SHOWN"), O_WRONLY | O_CREAT | O_APPEND, 0600);
	printf("%d\n", pid);
	relay(master, shown);
	close(master);
	puts("closed");
	waitpid(pid, &status, 0);
	if (WIFSIGNALED(status))
		printf("signal %d\n", WTERMSIG(status));
	else
		printf("exit %d\n", WEXITSTATUS(status));
	return 0;
}
