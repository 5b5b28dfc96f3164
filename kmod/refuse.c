// SPDX-License-Identifier: GPL-2.0
/* Processes that can't be dumped safely. */
#include "dump.h"

#include <linux/mmu_notifier.h>

/* Called under RCU. */
static int refuse_thread(struct dump_hold *hold, struct task_struct *task)
{
	if (task->ptrace)
		return dump_fail(hold->pid, -EPERM, "it is being traced");
	if (test_tsk_thread_flag(task, DUMP_32_BIT_FLAG))
		return dump_fail(hold->pid, -ENOEXEC, "it is a 32-bit process");
	/* Of io_uring's threads, only one that polls a ring submits requests. */
	if ((task->flags & PF_IO_WORKER) && dump_task_io_uring(task))
		return dump_fail(hold->pid, -EINPROGRESS, "a kernel thread polls its io_uring");
	if ((task->flags & PF_USER_WORKER) && !(task->flags & PF_IO_WORKER))
		return dump_fail(hold->pid, -EUSERS, "a vhost worker uses its address space");
	return 0;
}

int dump_refuse(struct dump_hold *hold, struct pid_namespace *ns)
{
	struct task_struct *process, *task;
	int err = 0;

	if (pid_nr_ns(hold->pid, ns) == 1)
		return dump_fail(hold->pid, -EPERM, "it is PID 1");
	if (hold->pid == task_tgid(current))
		return dump_fail(hold->pid, -EDEADLK, "a process cannot hold itself");
	if (dump_serves_caller(hold->pid))
		return dump_fail(hold->pid, -EDEADLK,
				 "it serves a file that the caller has open for writing");
	/*
	 * A GPU, an RDMA card or a hypervisor that follows its page tables needs no pins, and
	 * doesn't stop with it.
	 */
	if (mm_has_notifiers(hold->mm))
		return dump_fail(hold->pid, -EUSERS,
				 "it shares its address space with a device or a virtual machine");
	if (dump_uses_vfio(hold->pid))
		return dump_fail(hold->pid, -EUSERS, "it has a VFIO device open");
	if (dump_may_have_unpinned_aio(hold->pid, hold->mm))
		return dump_fail(hold->pid, -EINPROGRESS,
				 "it uses AIO, and has a file open whose driver pins no buffers");

	rcu_read_lock();
	for_each_process_thread(process, task) {
		if (READ_ONCE(task->mm) != hold->mm)
			continue;
		if (task_tgid(task) == hold->pid)
			err = refuse_thread(hold, task);
		else
			err = dump_fail(hold->pid, -EUSERS,
					"it shares its address space with another process");
		if (err)
			goto unlock;
	}
unlock:
	rcu_read_unlock();
	return err;
}

/* A worker might complete a request into memory that is gone. */
int dump_refuse_io(struct dump_hold *hold)
{
	struct dump_thread *thread;
	unsigned long tid;

	xa_for_each(&hold->threads, tid, thread) {
		if (thread->io_in_flight)
			return dump_fail(hold->pid, -EINPROGRESS,
					 "it has io_uring requests in flight");
	}
	return 0;
}
