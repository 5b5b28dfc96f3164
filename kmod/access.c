// SPDX-License-Identifier: GPL-2.0
/* Who may do what to a process. */
#include "dump.h"

/* With a reference, or NULL. The main thread may have ended before the others. */
struct task_struct *dump_live_thread(struct pid *pid)
{
	struct task_struct *leader, *thread, *found = NULL;

	rcu_read_lock();
	leader = pid_task(pid, PIDTYPE_TGID);
	if (leader) {
		for_each_thread(leader, thread) {
			if (!(thread->flags & PF_EXITING)) {
				found = get_task_struct(thread);
				break;
			}
		}
	}
	rcu_read_unlock();
	return found;
}

/* The check that /proc/PID/mem makes. The caller calls mmput(). */
struct mm_struct *dump_access(struct pid *pid)
{
	for (;;) {
		struct task_struct *task = dump_live_thread(pid);
		struct mm_struct *mm;
		bool exiting;

		if (!task)
			return ERR_PTR(-ESRCH);
		if (task->flags & PF_KTHREAD)
			mm = ERR_PTR(dump_fail(pid, -EPERM, "it is a kernel thread"));
		else
			mm = dump_call(mm_access)(task, PTRACE_MODE_ATTACH_FSCREDS);
		exiting = task->flags & PF_EXITING;
		put_task_struct(task);
		if (!IS_ERR_OR_NULL(mm) || !exiting)
			return mm ?: ERR_PTR(-ESRCH);
		cond_resched();
	}
}

/*
 * Made again at every use, so a descriptor is worth no more than the rights of both its opener and
 * its user, and nothing after an exec.
 */
int dump_check_access(struct dump_session *session)
{
	struct mm_struct *mm = dump_access(session->pid);
	bool same;

	if (IS_ERR(mm))
		return PTR_ERR(mm);
	same = mm == session->mm;
	mmput(mm);
	return same ? 0 :
		      dump_fail(session->pid, -ESTALE,
				"it has called exec since this file was opened");
}

bool dump_may_see(struct pid *pid)
{
	struct task_struct *task = dump_live_thread(pid) ?: get_pid_task(pid, PIDTYPE_TGID);
	bool allowed;

	if (!task)
		return false;
	allowed =
		dump_call(ptrace_may_access)(task, PTRACE_MODE_READ_FSCREDS | PTRACE_MODE_NOAUDIT);
	put_task_struct(task);
	return allowed;
}
