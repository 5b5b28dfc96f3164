// SPDX-License-Identifier: GPL-2.0
/* Brings every thread of a process into dump_thread_wait(). */
#include "dump.h"

/* How long to wait without a single thread arriving. */
#define STOP_TIMEOUT	(5 * HZ)
#define POLL_INTERVAL	DIV_ROUND_UP(HZ, 100)
#define BATCH		(PAGE_SIZE / sizeof(struct task_struct *))

/* io_uring's workers never run the program's code, and are idle while no request is in flight. */
static unsigned int find_new_threads(struct dump_hold *hold, struct task_struct **found)
{
	struct task_struct *leader, *task;
	unsigned int count = 0;

	rcu_read_lock();
	leader = pid_task(hold->pid, PIDTYPE_TGID);
	if (leader) {
		for_each_thread(leader, task) {
			struct dump_thread *known = xa_load(&hold->threads, task->pid);

			if ((known && known->task == task) || (task->flags & PF_IO_WORKER) ||
			    !READ_ONCE(task->mm))
				continue;
			found[count++] = get_task_struct(task);
			if (count == BATCH)
				break;
		}
	}
	rcu_read_unlock();
	return count;
}

static int ask_to_wait(struct dump_hold *hold, struct task_struct *task)
{
	struct dump_thread *thread = kzalloc(sizeof(*thread), DUMP_GFP), *earlier;

	if (!thread)
		return -ENOMEM;
	thread->hold = hold;
	thread->task = get_task_struct(task);
	init_task_work(&thread->work, dump_thread_wait);
	/* An earlier thread with this number has ended, and no longer uses its record. */
	earlier = xa_store(&hold->threads, task->pid, thread, DUMP_GFP);
	if (xa_is_err(earlier)) {
		dump_thread_free(thread);
		return xa_err(earlier);
	}
	if (earlier)
		dump_thread_free(earlier);

	kref_get(&hold->ref);
	atomic_inc(&hold->awaited);
	if (dump_call(task_work_add)(task, &thread->work, DUMP_NOTIFY)) {
		/* It has ended. */
		thread->arrived = true;
		atomic_dec(&hold->awaited);
		dump_hold_put(hold);
	}
	dump_interrupt(thread);
	return 0;
}

static int await_arrivals(struct dump_hold *hold)
{
	unsigned long deadline = jiffies + STOP_TIMEOUT, tid;
	struct dump_thread *thread;
	int awaited;

	while ((awaited = atomic_read_acquire(&hold->awaited))) {
		xa_for_each(&hold->threads, tid, thread) {
			dump_interrupt(thread);
			dump_thread_wake_stopped(thread);
		}
		if (wait_event_killable_timeout(hold->arrival, !atomic_read(&hold->awaited),
						POLL_INTERVAL) < 0)
			return -EINTR;
		if (atomic_read(&hold->awaited) != awaited)
			deadline = jiffies + STOP_TIMEOUT;
		else if (time_after(jiffies, deadline))
			return dump_fail(hold->pid, -ETIMEDOUT,
					 "a thread is frozen or in uninterruptible sleep");
	}
	return 0;
}

/*
 * A thread that never arrives keeps its task work, and later passes straight through the released
 * hold.
 */
int dump_stop_threads(struct dump_hold *hold)
{
	struct task_struct **found = kcalloc(BATCH, sizeof(*found), DUMP_GFP);
	unsigned int count, i;
	int err = found ? 0 : -ENOMEM;

	/* Only a running thread makes new ones, so a pass that finds none is the last. */
	while (!err && (count = find_new_threads(hold, found))) {
		for (i = 0; i < count; i++) {
			if (!err)
				err = ask_to_wait(hold, found[i]);
			put_task_struct(found[i]);
		}
		if (!err)
			err = await_arrivals(hold);
		if (!err && READ_ONCE(hold->ended))
			err = dump_fail(hold->pid, -ESRCH, "it ended or called exec");
	}
	kfree(found);
	return err;
}
