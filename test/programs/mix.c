/*
 * mix [LIBRARY CASE]... [main-ended]: one process with all of these cases. Each gets a thread, and a copy of its library,
 * so that neither its variables nor its seccomp filter are another's.
 */
#include "common.h"
#include <dlfcn.h>
#include <sys/sendfile.h>

#define SCALE 16
#define MAX_PARTS 32

static struct part {
	void (*(*begin)(const char *name, size_t divisor))(void);
	const char *name;
	int asks[2], answers[2];
} parts[MAX_PARTS];
static int count;

/* Pipes, because strict seccomp allows nothing else. */
static void *run_part(void *argument)
{
	struct part *part = argument;
	void (*check)(void) = part->begin(part->name, SCALE);
	char c = 0;

	for (;; check())
		MUST(write(part->answers[1], &c, 1) == 1 && read(part->asks[0], &c, 1) == 1);
	return NULL;
}

static void load(struct part *part, const char *library, const char *name)
{
	int copy = memfd_create(name, 0);
	char path[32];
	void *handle;

	MUST(sendfile(copy, open(library, O_RDONLY), NULL, 1 << 30) > 0);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", copy);
	MUST((handle = dlopen(path, RTLD_NOW)) && (part->begin = dlsym(handle, "begin_case")));
	MUST(!pipe(part->asks) && !pipe(part->answers));
	part->name = name;
}

static void *serve(void *unused)
{
	char c = 0;

	say("ready");
	for (;;) {
		await_line();
		for (int i = 0; i < count; i++)
			MUST(write(parts[i].asks[1], &c, 1) == 1);
		for (int i = 0; i < count; i++)
			MUST(read(parts[i].answers[0], &c, 1) == 1);
		say("whole");
	}
	return unused;
}

int main(int argc, char **argv)
{
	sigset_t all;
	char c;

	/* A case unblocks the signals that it handles, so that they interrupt no other. */
	sigfillset(&all);
	sigdelset(&all, SIGXCPU);
	sigprocmask(SIG_BLOCK, &all, NULL);
	for (; 2 * count + 2 < argc && count < MAX_PARTS; count++) {
		load(&parts[count], argv[2 * count + 1], argv[2 * count + 2]);
		spawn(run_part, &parts[count]);
		MUST(read(parts[count].answers[0], &c, 1) == 1);
	}
	if (argc % 2)
		serve(NULL);
	spawn(serve, NULL);
	pthread_exit(NULL);
}
