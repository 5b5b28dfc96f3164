// SPDX-License-Identifier: GPL-2.0
/* Takes a new hold from stopping to held. */
#include "dump.h"

#include <linux/pid_namespace.h>
#include <linux/random.h>
#include <linux/time_namespace.h>
#include <linux/utsname.h>

static int describe(struct dump_hold *hold, struct pid_namespace *ns)
{
	struct task_struct *leader = get_pid_task(hold->pid, PIDTYPE_TGID);
	struct dump_head *head = &hold->head;

	if (!leader)
		return -ESRCH;
	head->version = DUMP_VERSION;
	head->engine = DUMP_ENGINE_MODULE;
	head->page_size = DUMP_PAGE;
	head->machine = DUMP_MACHINE;
	get_random_bytes(head->id, sizeof(head->id));
	memcpy(head->boot_id, dump_boot_id, sizeof(head->boot_id));
	head->pid = pid_nr_ns(hold->pid, ns);
	head->uid = from_kuid_munged(current_user_ns(), task_uid(leader));
	head->start_ticks =
		timens_add_boottime_ns(leader->start_boottime) / (NSEC_PER_SEC / USER_HZ);
	head->created_ms = ktime_get_real_ns() / NSEC_PER_MSEC;
	head->pid_namespace = ns->ns.inum;
	head->max_pages = hold->plan.saved_pages * DUMP_PAGE_PARTS;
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
	int err = dump_refuse(hold, ns) ?: dump_stop_threads(hold);

	if (!err)
		err = dump_refuse(hold, ns) ?: dump_refuse_io(hold);
	if (!err)
		err = dump_plan_make(hold, include_shared) ?: describe(hold, ns);
	if (!err)
		smp_store_release(&hold->state, DUMP_HELD); /* for status.c */
	return err;
}
