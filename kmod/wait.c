// SPDX-License-Identifier: GPL-2.0
/*
 * What one thread does while its process is held. Its time counts against RLIMIT_RTTIME and
 * RLIMIT_CPU, so nothing here may grow with the size of the process.
 */
#include "dump.h"

/* Only SIGKILL ends the wait. It adds no load, and lets the machine suspend. */
#define HELD_STATE (TASK_KILLABLE | TASK_NOLOAD | TASK_FREEZABLE)

static void all_signals(sigset_t *set)
{
	siginitsetinv(set, sigmask(SIGKILL) | sigmask(SIGSTOP));
}

/*
 * A thread in a job-control stop runs no task work, so wake it without telling its parent. With its
 * signals blocked it gets as far as dump_thread_wait() and no further.
 */
void dump_thread_wake_stopped(struct dump_thread *thread)
{
	struct task_struct *task = thread->task;
	struct sighand_struct *sighand;

	if (READ_ONCE(thread->arrived) || !task_is_stopped(task))
		return;
	/*
	 * As lock_task_sighand() does: RCU keeps the memory a sighand_struct, though maybe another
	 * task's.
	 */
	rcu_read_lock();
	sighand = rcu_dereference(task->sighand);
	if (sighand) {
		spin_lock_irq(&sighand->siglock);
		if (sighand == rcu_access_pointer(task->sighand) && task_is_stopped(task) &&
		    !task->ptrace && !READ_ONCE(thread->arrived)) {
			if (!thread->was_stopped) {
				thread->was_stopped = true;
				dump_note_stopped(thread);
				thread->restore_sigmask = test_tsk_restore_sigmask(task);
				thread->blocked = task->blocked;
				all_signals(&task->blocked);
			}
			task->jobctl &= ~JOBCTL_STOPPED;
			dump_call(wake_up_state)(task, __TASK_STOPPED);
		}
		spin_unlock_irq(&sighand->siglock);
	}
	rcu_read_unlock();
}

/*
 * On its way here the kernel set the thread's system call up to restart. Take that back, so that a
 * handler for SIGCONT still interrupts the call, and stop again unless SIGCONT has come meanwhile.
 */
static void stop_again(struct dump_thread *thread)
{
	struct signal_struct *signal = current->signal;
	spinlock_t *siglock = &rcu_dereference_protected(current->sighand, true)->siglock;

	dump_return_to_stop(thread);
	if (thread->restore_sigmask)
		set_restore_sigmask();
	set_thread_flag(TIF_NOTIFY_SIGNAL);

	spin_lock_irq(siglock);
	if (((signal->flags & SIGNAL_STOP_STOPPED) || signal->group_stop_count) &&
	    !fatal_signal_pending(current))
		current->jobctl |= JOBCTL_STOP_PENDING;
	recalc_sigpending();
	spin_unlock_irq(siglock);
}

/*
 * A request runs in the address space of the thread that submitted it, whoever made the ring, and
 * one whose thread has ended is cancelled. Any other way to this memory goes through a pin.
 */
static bool io_in_flight(void)
{
	struct io_uring_task *io = dump_task_io_uring(current);

	/* The counter is raised in batches, ahead of the requests. */
	return io && percpu_counter_sum(&io->inflight) != io->cached_refs;
}

static void arrive(struct dump_thread *thread)
{
	WRITE_ONCE(thread->arrived, true);
	if (atomic_dec_and_test(&thread->hold->awaited))
		wake_up(&thread->hold->arrival);
}

static void wait_for_release(struct dump_thread *thread)
{
	struct dump_hold *hold = thread->hold;
	ktime_t since = ktime_get();
	struct dump_syscall call;
	sigset_t all;

	/* Blocked signals wait for the restore, even those that would kill. */
	all_signals(&all);
	sigprocmask(SIG_SETMASK, &all, thread->was_stopped ? NULL : &thread->blocked);
	dump_syscall_get(thread, &call);
	dump_clear_socket_error(&call);
	thread->io_in_flight = io_in_flight();
	arrive(thread);

	/* Like a stopped thread, it doesn't hold up the freezing of its cgroup. */
	dump_call(cgroup_enter_frozen)();
	if (wait_event_state(hold->release, READ_ONCE(hold->state) == DUMP_RELEASED, HELD_STATE))
		WRITE_ONCE(hold->ended, true);
	dump_call(cgroup_leave_frozen)(fatal_signal_pending(current));

	if (thread->was_stopped)
		stop_again(thread);
	dump_syscall_get(thread, &call);
	if (!fatal_signal_pending(current))
		dump_shorten_timeout(&call, ktime_sub(ktime_get(), since));
	if (dump_must_restart(&call))
		dump_syscall_restart(thread);
	else
		sigprocmask(SIG_SETMASK, &thread->blocked, NULL);
}

/* Task work: it runs before the thread can return to user mode, or as the thread ends. */
void dump_thread_wait(struct callback_head *work)
{
	struct dump_thread *thread = container_of(work, struct dump_thread, work);
	struct dump_hold *hold = thread->hold;

	if (current->flags & PF_EXITING) {
		arrive(thread);
	} else if (current->in_execve) {
		WRITE_ONCE(hold->ended, true);
		arrive(thread);
	} else {
		/* After an exec it waits too, until the holder has noticed. */
		if (current->mm != hold->mm)
			WRITE_ONCE(hold->ended, true);
		wait_for_release(thread);
	}
	dump_hold_put(hold);
}
