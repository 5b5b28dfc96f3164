// SPDX-License-Identifier: GPL-2.0
/* Here the signal code sets a system call up to restart only after task work has run. */
#include "dump.h"

#include <linux/compat.h>
#include <linux/sched/task_stack.h>
#include <asm/syscall.h>

/* Adding the work has done it. */
void dump_interrupt(struct dump_thread *thread)
{
}

void dump_note_stopped(struct dump_thread *thread)
{
	thread->registers.ax = task_pt_regs(thread->task)->ax;
	thread->registers.ip = task_pt_regs(thread->task)->ip;
}

void dump_return_to_stop(struct dump_thread *thread)
{
	current_pt_regs()->ax = thread->registers.ax;
	current_pt_regs()->ip = thread->registers.ip;
}

void dump_syscall_get(struct dump_thread *thread, struct dump_syscall *call)
{
	struct pt_regs *regs = current_pt_regs();

	call->number = syscall_get_nr(current, regs);
	/* Calls of "int 0x80" have other numbers. */
	call->is_native = !in_ia32_syscall();
	if (call->number >= 0)
		call->number &= ~__X32_SYSCALL_BIT;
	call->result = syscall_get_error(current, regs) ?: syscall_get_return_value(current, regs);
	syscall_get_arguments(current, regs, call->arguments);
}

void dump_syscall_restart(struct dump_thread *thread)
{
	current_pt_regs()->ax = -ERESTARTNOHAND;
	/* The restart is made by the signal code, which this thread may have passed already. */
	set_thread_flag(TIF_NOTIFY_SIGNAL);
	sigprocmask(SIG_SETMASK, &thread->blocked, NULL);
}
