// SPDX-License-Identifier: GPL-2.0
/* Holding a thread interrupts its system call. It must not notice. */
#include "dump.h"

#include <linux/sched/task_stack.h>
#include <linux/seccomp.h>
#include <asm/syscall.h>

static bool filter_always_allows(int call)
{
#ifdef CONFIG_SECCOMP_FILTER
	const struct seccomp_filter_start *filter = (void *)READ_ONCE(current->seccomp.filter);

	if (filter)
		return test_bit(call, filter->always_allowed);
#endif
	return true;
}

/* Where it must, makes the call start again from its beginning, unless a handler runs. */
void dump_hide_interruption(void)
{
	struct pt_regs *regs = current_pt_regs();
	int call = syscall_get_nr(current, regs);
	long error = syscall_get_error(current, regs);
	/*
	 * epoll_wait() and its like fail when they are merely woken. close() has lost its
	 * descriptor either way.
	 */
	bool would_fail = error == -EINTR && call != __NR_close;
	/* A sleep goes on through restart_syscall(), which its seccomp filter may kill it for. */
	bool might_die =
		error == -ERESTART_RESTARTBLOCK && !filter_always_allows(__NR_restart_syscall);

	if (call < 0 || !(would_fail || might_die))
		return;
	regs->ax = -ERESTARTNOHAND;
	/* The restart is made by the signal code, which this thread may have passed already. */
	set_thread_flag(TIF_NOTIFY_SIGNAL);
}
