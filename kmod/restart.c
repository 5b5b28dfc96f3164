// SPDX-License-Identifier: GPL-2.0
/* Holding a thread interrupts its system call. It must not notice. */
#include "dump.h"

#include <linux/file.h>
#include <linux/personality.h>
#include <linux/seccomp.h>
#include <linux/uaccess.h>
#include <net/sock.h>
#include <asm/unistd.h>

static int native_number(const struct dump_syscall *call)
{
	return call->is_native ? call->number : -1;
}

/*
 * Woken with part of its batch, recvmmsg() returns that, and leaves the interruption on the socket
 * as an error for the next call, of any process.
 */
void dump_clear_socket_error(const struct dump_syscall *call)
{
	struct socket *socket;
	int err;

	if (native_number(call) != __NR_recvmmsg || call->result <= 0 ||
	    call->result >= (u32)call->arguments[2])
		return;
	socket = sockfd_lookup(call->arguments[0], &err);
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
void dump_shorten_timeout(const struct dump_syscall *call, ktime_t held)
{
	if (call->result != -ERESTARTNOHAND || (current->personality & STICKY_TIMEOUTS))
		return;
	switch (native_number(call)) {
#ifdef __NR_select
	case __NR_select:
		subtract_time(call->arguments[4], NSEC_PER_USEC, held);
		break;
#endif
	case __NR_pselect6:
		subtract_time(call->arguments[4], 1, held);
		break;
	case __NR_ppoll:
		subtract_time(call->arguments[2], 1, held);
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

/* Whether the thread would notice the hold, unless its call starts again from its beginning. */
bool dump_must_restart(const struct dump_syscall *call)
{
	/*
	 * epoll_wait() and its like fail when they are merely woken. close() has lost its
	 * descriptor either way.
	 */
	bool would_fail = call->result == -EINTR && call->number != __NR_close;
	/* A sleep goes on through restart_syscall(), which its seccomp filter may kill it for. */
	bool might_die = call->result == -ERESTART_RESTARTBLOCK &&
			 !filter_always_allows(__NR_restart_syscall);

	return call->number >= 0 && (would_fail || might_die);
}
