// SPDX-License-Identifier: GPL-2.0
/* The list of holds, and how one is made and ends. */
#include "dump.h"

#include <linux/module.h>

LIST_HEAD(dump_holds);
DEFINE_MUTEX(dump_holds_lock);
struct workqueue_struct *dump_workqueue;

static struct dump_hold *new_hold(struct dump_session *session)
{
	struct dump_hold *hold = kzalloc(sizeof(*hold), DUMP_GFP);

	if (!hold)
		return ERR_PTR(-ENOMEM);
	__module_get(THIS_MODULE);
	kref_init(&hold->ref);
	hold->pid = get_pid(session->pid);
	hold->mm = session->mm;
	mmgrab(hold->mm);
	xa_init(&hold->threads);
	xa_init(&hold->plan.chunks);
	init_waitqueue_head(&hold->arrival);
	init_waitqueue_head(&hold->release);
	mutex_init(&hold->lock);
	hold->owner = session;
	list_add_tail(&hold->link, &dump_holds);
	return hold;
}

/*
 * The process's hold with a reference, or else NULL or a new one that the session owns and must
 * begin.
 */
struct dump_hold *dump_hold_find(struct dump_session *session, bool create)
{
	struct dump_hold *hold;

	mutex_lock(&dump_holds_lock);
	list_for_each_entry(hold, &dump_holds, link) {
		if (hold->pid == session->pid && hold->mm == session->mm &&
		    READ_ONCE(hold->state) != DUMP_RELEASED && kref_get_unless_zero(&hold->ref))
			goto unlock;
	}
	hold = create ? new_hold(session) : NULL;
unlock:
	mutex_unlock(&dump_holds_lock);
	return hold;
}

/* Locks the session's hold, unless that has ended. */
int dump_lock(struct dump_session *session)
{
	struct dump_hold *hold = session->hold;
	int err = mutex_lock_killable(&hold->lock);

	if (err)
		return err;
	if (READ_ONCE(hold->ended))
		err = -ESRCH;
	else if (hold->state == DUMP_RELEASED)
		err = dump_fail(hold->pid, -ESTALE, "it was resumed meanwhile");
	if (err)
		mutex_unlock(&hold->lock);
	return err;
}

void dump_hold_release(struct dump_hold *hold)
{
	if (WARN_ON(hold->state == DUMP_DUMPED))
		return;
	WRITE_ONCE(hold->state, DUMP_RELEASED);
	wake_up_all(&hold->release);
}

void dump_thread_free(struct dump_thread *thread)
{
	put_task_struct(thread->task);
	kfree(thread);
}

static void free_hold(struct work_struct *work)
{
	struct dump_hold *hold = container_of(work, struct dump_hold, freeing);
	struct dump_thread *thread;
	unsigned long tid;

	dump_plan_destroy(&hold->plan);
	xa_for_each(&hold->threads, tid, thread)
		dump_thread_free(thread);
	xa_destroy(&hold->threads);
	mmdrop(hold->mm);
	put_pid(hold->pid);
	kfree(hold);
}

/*
 * The last reference is usually a thread's of the target, where the time to free a large plan would
 * count against RLIMIT_RTTIME. Unloading waits for the work.
 */
static void destroy(struct kref *ref)
{
	struct dump_hold *hold = container_of(ref, struct dump_hold, ref);

	mutex_lock(&dump_holds_lock);
	list_del(&hold->link);
	mutex_unlock(&dump_holds_lock);
	INIT_WORK(&hold->freeing, free_hold);
	queue_work(dump_workqueue, &hold->freeing);
	module_put(THIS_MODULE);
}

void dump_hold_put(struct dump_hold *hold)
{
	kref_put(&hold->ref, destroy);
}
