/*
 * PID 1 of the guest: runs the scripts that come over a serial port, several at once.
 *
 *   request: "ID SECONDS LENGTH\n", the script
 *   reply:   "ID STATUS LENGTH LENGTH\n", stdout, stderr; the status is -1 when the time ran out
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/wait.h>
#include <unistd.h>

static int port;

static void set_oom_score(const char *score)
{
	int fd = open("/proc/self/oom_score_adj", O_WRONLY);

	dprintf(fd, "%s", score);
	close(fd);
}

static void exec_script(const char *script, int out, int errors)
{
	set_oom_score("0");
	/* QEMU translates a program and its libraries anew for each address, which triples the cost of a short run. */
	personality(ADDR_NO_RANDOMIZE);
	setsid();
	dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), 0);
	dup2(out, 1);
	dup2(errors, 2);
	execl("/bin/bash", "bash", "-c", script, NULL);
	err(127, "bash");
}

static void send_file(int fd, off_t length)
{
	char buffer[4096];

	for (off_t at = 0; at < length;) {
		ssize_t count = pread(fd, buffer, length - at < 4096 ? length - at : 4096, at);

		if (count <= 0 || (count = write(port, buffer, count)) < 0)
			err(1, "reply");
		at += count;
	}
}

static void interrupt(int signal) {}

static void serve(int id, int seconds, const char *script)
{
	/* Files, not pipes: a job left in the background must not hold up the reply. */
	int out = memfd_create("out", MFD_CLOEXEC), errors = memfd_create("errors", MFD_CLOEXEC), status;

	fcntl(out, F_SETFL, O_APPEND);
	fcntl(errors, F_SETFL, O_APPEND);
	signal(SIGCHLD, SIG_DFL);
	pid_t child = fork();
	if (child == 0)
		exec_script(script, out, errors);

	sigaction(SIGALRM, &(struct sigaction){ .sa_handler = interrupt }, NULL);
	alarm(seconds);
	if (child > 0 && waitpid(child, &status, 0) == child) {
		status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
	} else {
		if (child > 0)
			kill(-child, SIGKILL);
		status = -1;
	}
	alarm(0);

	off_t out_length = lseek(out, 0, SEEK_END), errors_length = lseek(errors, 0, SEEK_END);
	flock(open("/run/agent", O_RDONLY), LOCK_EX);
	dprintf(port, "%d %d %ld %ld\n", id, status, out_length, errors_length);
	send_file(out, out_length);
	send_file(errors, errors_length);
}

int main(int argc, char **argv)
{
	int id, seconds, length;

	port = open(argv[1], O_RDWR | O_CLOEXEC);
	FILE *requests = fdopen(port, "r");
	if (!requests)
		err(1, "%s", argv[1]);
	set_oom_score("-1000");
	/* Reaps the orphans too. */
	signal(SIGCHLD, SIG_IGN);
	setenv("PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", 1);
	setenv("HOME", "/disk", 1);
	/* With LANG, every program would load twelve files of the locale. */
	setenv("LC_CTYPE", "C.UTF-8", 1);
	if (chdir("/disk"))
		err(1, "/disk");
	dprintf(port, "0 0 0 0\n");

	while (fscanf(requests, "%d %d %d", &id, &seconds, &length) == 3 && fgetc(requests) == '\n') {
		char *script = calloc(length + 1, 1);

		if (fread(script, 1, length, requests) == length && fork() == 0) {
			serve(id, seconds, script);
			_exit(0);
		}
		free(script);
	}
	return 1;
}
