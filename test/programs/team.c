/*
 * team THREADS [alternate-stack]: each thread checks its own data and its own signal mask at every line, then rewrites
 * the data. Only the main thread takes SIGUSR1. Its handler makes the file `entered`, and waits for the file `leave`.
 */
#include "common.h"

#define SHARE (8 * PAGE)

static pthread_barrier_t barrier;

static void linger(int signal)
{
	int saved = errno;

	close(creat("entered", 0600));
	while (access("leave", F_OK))
		usleep(1000 * signal);
	errno = saved;
}

static void *work(void *argument)
{
	long index = (long)argument;
	char *data = filled(SHARE);
	sigset_t mine, found;

	sigemptyset(&mine);
	sigaddset(&mine, SIGRTMIN + index % 29);
	if (index)
		sigaddset(&mine, SIGUSR1);
	pthread_sigmask(SIG_SETMASK, &mine, NULL);
	for (uint64_t generation = 0;; generation++) {
		pthread_barrier_wait(&barrier);
		if (!index) {
			say(generation ? "whole" : "ready");
			await_line();
		}
		pthread_barrier_wait(&barrier);
		MUST(intact(data, SHARE, generation));
		fill(data, SHARE, generation + 1);
		pthread_sigmask(SIG_BLOCK, NULL, &found);
		for (int signal = 1; signal <= SIGRTMAX; signal++)
			MUST(sigismember(&found, signal) == sigismember(&mine, signal));
	}
	return NULL;
}

int main(int argc, char **argv)
{
	struct sigaction action = { .sa_handler = linger, .sa_flags = SA_RESTART | SA_ONSTACK };
	stack_t stack = { .ss_sp = reserve(MIB), .ss_size = MIB };

	MUST(argc > 1 && !sigaction(SIGUSR1, &action, NULL));
	MUST(argc == 2 || !sigaltstack(&stack, NULL));
	pthread_barrier_init(&barrier, NULL, atol(argv[1]));
	for (long index = 1; index < atol(argv[1]); index++)
		spawn(work, (void *)index);
	work(NULL);
}
