/* Preloaded: does for a process and its forks what `dumptop run` does for a job. */
#include <pthread.h>
#include <sys/prctl.h>

static void allow(void)
{
	prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
}

__attribute__((constructor)) static void start(void)
{
	allow();
	pthread_atfork(NULL, NULL, allow);
}
