// SPDX-License-Identifier: GPL-2.0
/*
 * Here do_signal() forgets a thread's system call before task work runs. If the call is to restart,
 * it also rewinds pc and x0, and keeps the reason on its own stack. The registers then look like
 * those of a thread that took an interrupt, so the holder notes the call before it ends it.
 */
#include "dump.h"

#include <linux/freezer.h>
#include <linux/futex.h>
#include <linux/sched/task_stack.h>
#include <asm/syscall.h>

#define SVC_0		0xd4000001
#define INSTRUCTION	sizeof(u32)
/* From the scheduler up to the entry of a stopped thread, with room to spare. */
#define STOP_FRAMES	16

struct look {
	struct dump_thread *thread;
	bool interrupted, in_new_stop;
	unsigned long pc;
};

/*
 * The scheduler keeps the thread as it is meanwhile. Off its CPU it is in the kernel, and with the
 * work added it can't leave, so the call that it is in is its last. One that runs is looked at again.
 */
static int look_at_thread(struct task_struct *task, void *argument)
{
	struct look *look = argument;
	struct dump_registers *seen = &look->thread->registers;
	struct pt_regs *regs = task_pt_regs(task);

	if (READ_ONCE(look->thread->arrived) || READ_ONCE(task->on_cpu))
		return 0;
	if (task_is_stopped(task) && !in_syscall(regs)) {
		look->in_new_stop = seen->switches != task->nvcsw;
		look->pc = regs->pc;
		seen->switches = task->nvcsw;
		return 0;
	}
	/* rt_sigreturn() brings the registers of another call. */
	if (in_syscall(regs) && !compat_user_mode(regs) && regs->syscallno != __NR_rt_sigreturn) {
		seen->call = regs->syscallno;
		seen->pc = regs->pc;
	}
	/* A page fault may sleep too. */
	if (in_syscall(regs) || (READ_ONCE(task->__state) & TASK_INTERRUPTIBLE))
		look->interrupted = !test_and_set_tsk_thread_flag(task, TIF_NOTIFY_SIGNAL);
	return 0;
}

static bool entered_by_call(struct task_struct *task)
{
#ifdef CONFIG_STACKTRACE
	unsigned long frames[STOP_FRAMES];
	unsigned int count = dump_call(stack_trace_save_tsk)(task, frames, STOP_FRAMES, 0);
	char name[16];

	while (count--) {
		snprintf(name, sizeof(name), "%ps", (void *)frames[count]);
		if (!strcmp(name, "el0_svc"))
			return true;
	}
#endif
	return false;
}

static bool is_call_at(struct dump_hold *hold, unsigned long pc)
{
	u32 instruction;

	return !dump_pages_read(hold, pc, &instruction, sizeof(instruction)) &&
	       instruction == SVC_0;
}

void dump_interrupt(struct dump_thread *thread)
{
	struct look look = { .thread = thread };

	if (READ_ONCE(thread->arrived))
		return;
	dump_call(task_call_func)(thread->task, look_at_thread, &look);
	if (look.interrupted)
		dump_call(wake_up_state)(thread->task, TASK_INTERRUPTIBLE);
	if (look.in_new_stop)
		thread->registers.is_rewound =
			entered_by_call(thread->task) && is_call_at(thread->hold, look.pc);
}

/* What a call that was rewound had returned. For any other than these, no handler makes it fail. */
static long restart_reason(int call, struct pt_regs *regs)
{
	int futex_command = regs->regs[1] & FUTEX_CMD_MASK;

	switch (call) {
	case __NR_futex:
		if (futex_command != FUTEX_WAIT && futex_command != FUTEX_WAIT_BITSET)
			return -ERESTARTNOINTR;
		return regs->regs[3] ? -ERESTART_RESTARTBLOCK : -ERESTARTSYS;
	case __NR_clock_nanosleep:
		return regs->regs[1] & TIMER_ABSTIME ? -ERESTARTNOHAND : -ERESTART_RESTARTBLOCK;
	case __NR_nanosleep:
		return -ERESTART_RESTARTBLOCK;
	case __NR_io_pgetevents:
	case __NR_msgrcv:
	case __NR_msgsnd:
	case __NR_ppoll:
	case __NR_pselect6:
	case __NR_rt_sigsuspend:
		return -ERESTARTNOHAND;
	case __NR_accept:
	case __NR_accept4:
	case __NR_connect:
	case __NR_fcntl:
	case __NR_flock:
	case __NR_mq_timedreceive:
	case __NR_mq_timedsend:
	case __NR_openat:
	case __NR_read:
	case __NR_readv:
	case __NR_recvfrom:
	case __NR_recvmmsg:
	case __NR_recvmsg:
	case __NR_sendfile:
	case __NR_sendmmsg:
	case __NR_sendmsg:
	case __NR_sendto:
	case __NR_splice:
	case __NR_wait4:
	case __NR_waitid:
	case __NR_write:
	case __NR_writev:
		return -ERESTARTSYS;
	default:
		return -ERESTARTNOINTR;
	}
}

static void return_from_call(struct pt_regs *regs, const struct dump_registers *seen, long result)
{
	regs->syscallno = seen->call;
	regs->pc = seen->pc;
	regs->regs[0] = result;
}

/*
 * Woken, the thread leaves the do_signal() that knows why its call was rewound. With the rewinding
 * taken back, the next one learns it again. A sleep needs none of this: it goes on through
 * restart_syscall(), which fails after a handler.
 */
void dump_note_stopped(struct dump_thread *thread)
{
	struct dump_registers *seen = &thread->registers;
	struct task_struct *task = thread->task;
	struct pt_regs *regs = task_pt_regs(task);
	long reason;

	if (!seen->is_rewound || smp_load_acquire(&task->on_cpu) || seen->switches != task->nvcsw ||
	    compat_user_mode(regs) || regs->regs[0] != regs->orig_x0)
		return;
	reason = restart_reason(regs->regs[8], regs);
	if (reason != -ERESTARTSYS && reason != -ERESTARTNOHAND)
		return;
	seen->call = regs->regs[8];
	seen->pc = regs->pc + INSTRUCTION;
	return_from_call(regs, seen, reason);
}

/* dump_note_stopped() has done it. */
void dump_return_to_stop(struct dump_thread *thread)
{
}

void dump_syscall_get(struct dump_thread *thread, struct dump_syscall *call)
{
	struct dump_registers *seen = &thread->registers;
	struct pt_regs *regs = current_pt_regs();

	call->number = regs->syscallno;
	call->is_native = !is_compat_task();
	call->result = syscall_get_return_value(current, regs);
	syscall_get_arguments(current, regs, call->arguments);
	if (in_syscall(regs) || !seen->pc || current->mm != thread->hold->mm)
		return;
	if (regs->pc == seen->pc) {
		call->number = seen->call;
	} else if (regs->pc == seen->pc - INSTRUCTION) {
		call->number = seen->call;
		call->result = restart_reason(seen->call, regs);
	}
}

/*
 * The do_signal() that the thread is in would show -ERESTARTNOHAND to a handler. So it must find no
 * signal, and as it ends it restores the mask for the next one.
 */
static void put_signals_off(const sigset_t *blocked)
{
	spinlock_t *siglock = &rcu_dereference_protected(current->sighand, true)->siglock;

	if (!test_restore_sigmask()) {
		current->saved_sigmask = *blocked;
		set_restore_sigmask();
	}
	spin_lock_irq(siglock);
	/* No program has SIGSTOP in its mask, so restoring that is a change, and sets the flag again. */
	siginitsetinv(&current->blocked, sigmask(SIGKILL));
	if (!fatal_signal_pending(current) && !freezing(current))
		clear_thread_flag(TIF_SIGPENDING);
	spin_unlock_irq(siglock);
}

void dump_syscall_restart(struct dump_thread *thread)
{
	struct pt_regs *regs = current_pt_regs();

	if (in_syscall(regs)) {
		syscall_set_return_value(current, regs, -ERESTARTNOHAND, 0);
		sigprocmask(SIG_SETMASK, &thread->blocked, NULL);
	} else {
		return_from_call(regs, &thread->registers, -ERESTARTNOHAND);
		put_signals_off(&thread->blocked);
	}
	set_thread_flag(TIF_NOTIFY_SIGNAL);
}
