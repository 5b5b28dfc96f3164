// SPDX-License-Identifier: GPL-2.0
/* The life of a hold: stopping, held, dumped, restored, released. */
#include "dump.h"

#include <linux/elf.h>
#include <linux/module.h>
#include <linux/pid_namespace.h>
#include <linux/random.h>
#include <linux/time_namespace.h>
#include <linux/utsname.h>

LIST_HEAD(dump_holds);
DEFINE_MUTEX(dump_holds_lock);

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

static int describe(struct dump_hold *hold, struct pid_namespace *ns)
{
	struct task_struct *leader = get_pid_task(hold->pid, PIDTYPE_TGID);
	struct dump_head *head = &hold->head;

	if (!leader)
		return -ESRCH;
	head->version = DUMP_VERSION;
	head->engine = DUMP_ENGINE_MODULE;
	head->page_size = PAGE_SIZE;
	head->machine = EM_X86_64;
	get_random_bytes(head->id, sizeof(head->id));
	memcpy(head->boot_id, dump_boot_id, sizeof(head->boot_id));
	head->pid = pid_nr_ns(hold->pid, ns);
	head->uid = from_kuid_munged(current_user_ns(), task_uid(leader));
	head->start_ticks =
		timens_add_boottime_ns(leader->start_boottime) / (NSEC_PER_SEC / USER_HZ);
	head->created_ms = ktime_get_real_ns() / NSEC_PER_MSEC;
	head->pid_namespace = ns->ns.inum;
	head->max_pages = hold->plan.saved_pages;
	head->area_count = hold->plan.area_count;
	get_task_comm(head->name, leader);
	strscpy(head->host, utsname()->nodename, sizeof(head->host));
	put_task_struct(leader);
	return 0;
}

/* Stops the process and plans its dump. After a failure the caller releases it. */
int dump_hold_begin(struct dump_hold *hold, struct pid_namespace *ns, bool include_shared)
{
	/* Asked first so as not to disturb it in vain, and again when the answer can't change. */
	int err = dump_refuse(hold, ns) ?: dump_park(hold);

	if (!err)
		err = dump_refuse(hold, ns) ?: dump_refuse_io(hold);
	if (!err)
		err = dump_plan_make(hold, include_shared) ?: describe(hold, ns);
	if (!err)
		smp_store_release(&hold->state, DUMP_HELD); /* for status.c */
	return err;
}

/* The state changes first: from here on, nothing but a whole image lets the process go. */
void dump_hold_free_memory(struct dump_hold *hold)
{
	WRITE_ONCE(hold->state, DUMP_DUMPED);
	dump_pages_free(hold);
}

void dump_hold_release(struct dump_hold *hold)
{
	if (WARN_ON(hold->state == DUMP_DUMPED))
		return;
	WRITE_ONCE(hold->state, DUMP_RELEASED);
	wake_up_all(&hold->release);
}

static void destroy(struct kref *ref)
{
	struct dump_hold *hold = container_of(ref, struct dump_hold, ref);

	mutex_lock(&dump_holds_lock);
	list_del(&hold->link);
	mutex_unlock(&dump_holds_lock);
	dump_plan_destroy(&hold->plan);
	dump_forget_threads(hold);
	mmdrop(hold->mm);
	put_pid(hold->pid);
	kfree(hold);
	module_put(THIS_MODULE);
}

void dump_hold_put(struct dump_hold *hold)
{
	kref_put(&hold->ref, destroy);
}
