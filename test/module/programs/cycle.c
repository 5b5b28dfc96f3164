/* cycle PID COUNT: dumps and restores a process as cat would, without starting a program each time. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void copy(const char *from, const char *to)
{
	static char buffer[128 * 1024];
	int in = open(from, O_RDONLY), out = open(to, O_WRONLY | O_CREAT | O_TRUNC, 0600);
	ssize_t count;

	while ((count = read(in, buffer, sizeof(buffer))) > 0 && write(out, buffer, count) == count)
		;
	if (count != 0 || close(in) || close(out))
		err(1, "%s to %s", from, to);
}

int main(int argc, char **argv)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/dump/%s", argv[1]);
	for (int i = 0; i < atoi(argv[2]); i++) {
		copy(path, "cycle.dump");
		copy("cycle.dump", path);
	}
}
