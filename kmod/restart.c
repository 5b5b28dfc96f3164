// SPDX-License-Identifier: GPL-2.0
/* Holding a thread interrupts its system call. It must not notice. */
#include "dump.h"

#include <linux/compat.h>
#include <linux/file.h>
#include <linux/personality.h>
#include <linux/sched/task_stack.h>
#include <linux/seccomp.h>
#include <linux/uaccess.h>
#include <net/sock.h>
#include <asm/syscall.h>

/* The call that the thread is returning from, or -1. Those of "int 0x80" have other numbers. */
static int interrupted_call(void)
{
	int call = syscall_get_nr(current, current_pt_regs());

	return call < 0 || in_ia32_syscall() ? -1 : call & ~__X32_SYSCALL_BIT;
}

/*
 * Woken with part of its batch, recvmmsg() returns that, and leaves the interruption on the socket
 * as an error for the next call, of any process.
 */
void dump_clear_socket_error(void)
{
	struct pt_regs *regs = current_pt_regs();
	long received = syscall_get_return_value(current, regs);
	struct socket *socket;
	int err;

	if (interrupted_call() != __NR_recvmmsg || received <= 0 || received >= (u32)regs->dx)
		return;
	socket = sockfd_lookup(regs->di, &err);
	if (!socket)
		return;
	if (socket->sk && cmpxchg(&socket->sk->sk_err, ERESTARTSYS, 0) != ERESTARTSYS)
		cmpxchg(&socket->sk->sk_err, EINTR, 0);
	sockfd_put(socket);
}

/* A timeval and a timespec differ only in the nanoseconds that a unit of the second field has. */
static void subtract_time(unsigned long address, long unit, ktime_t held)
{
	struct __kernel_timespec __user *timeout = (void __user *)address;
	struct __kernel_timespec fields;
	struct timespec64 left;

	if (!timeout || copy_from_user(&fields, timeout, sizeof(fields)) || fields.tv_sec < 0 ||
	    fields.tv_nsec < 0 || fields.tv_nsec >= NSEC_PER_SEC / unit)
		return;
	left = (struct timespec64){ fields.tv_sec, fields.tv_nsec * unit };
	left = timespec64_sub(left, ktime_to_timespec64(held));
	if (left.tv_sec < 0)
		left = (struct timespec64){};
	/* A read-only timeout was not updated by the kernel either, and starts again. */
	if (!put_user(left.tv_sec, &timeout->tv_sec))
		put_user(left.tv_nsec / unit, &timeout->tv_nsec);
}

/* These calls write the time that is left over their timeout, and start again with that. */
void dump_shorten_timeout(ktime_t held)
{
	struct pt_regs *regs = current_pt_regs();

	if (syscall_get_error(current, regs) != -ERESTARTNOHAND ||
	    (current->personality & STICKY_TIMEOUTS))
		return;
	switch (interrupted_call()) {
	case __NR_select:
		subtract_time(regs->r8, NSEC_PER_USEC, held);
		break;
	case __NR_pselect6:
		subtract_time(regs->r8, 1, held);
		break;
	case __NR_ppoll:
		subtract_time(regs->dx, 1, held);
		break;
	}
}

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
