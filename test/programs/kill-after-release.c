/*
 * kill-after-release THREADS STEP STRIDE COMMAND...: runs a restore, and kills it at its STEPth call, counting from the
 * one that begins to release the last of THREADS threads. Prints that call's name, or "none".
 * Only calls that can change something outside dumptop count, and of a row of equal calls, one in STRIDE.
 */
#include "common.h"
#include <sys/ptrace.h>
#include <sys/wait.h>

#define CALL(name) { SYS_##name, #name }
static const struct { uint64_t number; const char *name; } effective[] = {
	CALL(write), CALL(writev), CALL(pwrite64), CALL(close), CALL(ftruncate), CALL(fsync), CALL(fdatasync), CALL(kill),
	CALL(unlinkat), CALL(renameat), CALL(renameat2), CALL(exit_group),
#ifdef __x86_64__
	CALL(unlink), CALL(rename),
#endif
};

static const char *name_call(pid_t tid)
{
	struct __ptrace_syscall_info call;

	if (ptrace(PTRACE_GET_SYSCALL_INFO, tid, sizeof(call), &call) < 0 || call.op != PTRACE_SYSCALL_INFO_ENTRY)
		return NULL;
	if (call.entry.nr == SYS_ptrace) {
		switch (call.entry.args[0]) {
		case PTRACE_SETSIGMASK: return "set-mask";
#ifdef __x86_64__
		case PTRACE_SETREGS:
#endif
		case PTRACE_SETREGSET: return "set-registers";
		case PTRACE_DETACH: return "detach";
		default: return "ptrace";
		}
	}
	if (call.entry.nr == SYS_write && call.entry.args[2] < 8) {
		long word = ptrace(PTRACE_PEEKDATA, tid, call.entry.args[1], 0);

		if (!memcmp(&word, "resume", 6))
			return "resume";
	}
	for (size_t at = 0; at < sizeof(effective) / sizeof(*effective); at++)
		if (effective[at].number == call.entry.nr)
			return effective[at].name;
	return NULL;
}

static long threads, steps, stride;

static int is_last_step(const char *name)
{
	static const char *previous;
	static long repeats;

	/* The module releases all threads at once. */
	if (!strcmp(name, "resume"))
		threads = 0;
	if (!strcmp(name, "set-mask"))
		threads--;
	if (threads > 0)
		return 0;
	repeats = name == previous ? repeats + 1 : 0;
	previous = name;
	return repeats % stride == 0 && --steps == 0;
}

int main(int argc, char **argv)
{
	const char *hit = NULL;
	pid_t child, tid;
	int status;

	MUST(argc > 4);
	threads = atol(argv[1]), steps = atol(argv[2]), stride = atol(argv[3]);
	child = fork();
	if (!child) {
		MUST(freopen("/dev/null", "w", stdout) && !ptrace(PTRACE_TRACEME, 0, 0, 0));
		execv(argv[4], argv + 4);
		_exit(127);
	}
	MUST(waitpid(child, &status, 0) == child);
	MUST(!ptrace(PTRACE_SETOPTIONS, child, 0, PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACECLONE | PTRACE_O_EXITKILL));
	MUST(!ptrace(PTRACE_SYSCALL, child, 0, 0));
	while ((tid = waitpid(-1, &status, __WALL)) > 0) {
		int signal = WSTOPSIG(status);
		const char *name;

		if (!WIFSTOPPED(status) || hit)
			continue;
		if (signal == (SIGTRAP | 0x80) && (name = name_call(tid)) && is_last_step(name)) {
			hit = name;
			MUST(!kill(child, SIGKILL));
			continue;
		}
		ptrace(PTRACE_SYSCALL, tid, 0, (signal & 0x7f) == SIGTRAP || signal == SIGSTOP ? 0 : signal);
	}
	say(hit ? hit : "none");
}
