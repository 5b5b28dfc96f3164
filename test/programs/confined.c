/*
 * confined HOW MIB: holds that much in a way that makes its room hard to judge, and checks it at each line.
 *   mbind, policy      on NUMA node 1, by the area's policy or by the thread's
 *   mbind-a-part       the same, but for one MiB only
 *   buffers            registered with an io_uring
 *   locked-buffers     the same, and locked
 *   scattered-buffers  in huge pages, with one byte of each registered
 *   buffer-rings       as an io_uring's rings of provided buffers, which nothing lists
 *   plain              none of those
 */
#include "common.h"
#include <linux/io_uring.h>
#include <linux/mempolicy.h>
#include <sys/uio.h>

#define HUGE_PAGE (2 * MIB)
#define RING_ENTRIES 32768

static int open_ring(void)
{
	int ring = syscall(SYS_io_uring_setup, 4, &(struct io_uring_params){});

	MUST(ring >= 0);
	return ring;
}

static void register_buffers(char *data, size_t bytes, size_t length)
{
	struct iovec buffers[bytes / HUGE_PAGE];

	for (size_t i = 0; i < bytes / HUGE_PAGE; i++)
		buffers[i] = (struct iovec){ data + i * HUGE_PAGE, length };
	MUST(!syscall(SYS_io_uring_register, open_ring(), IORING_REGISTER_BUFFERS, buffers, bytes / HUGE_PAGE));
}

static void register_buffer_rings(char *data, size_t bytes)
{
	size_t step = RING_ENTRIES * sizeof(struct io_uring_buf);
	int ring = open_ring();

	for (size_t at = 0; at < bytes; at += step) {
		struct io_uring_buf_reg request = { (uintptr_t)data + at, RING_ENTRIES, at / step };

		MUST(!syscall(SYS_io_uring_register, ring, IORING_REGISTER_PBUF_RING, &request, 1));
	}
}

int main(int argc, char **argv)
{
	MUST(argc == 3);
	const char *how = argv[1];
	size_t bytes = atol(argv[2]) * MIB;
	char *data = (char *)(((uintptr_t)reserve(bytes + HUGE_PAGE) + HUGE_PAGE - 1) & -HUGE_PAGE);
	unsigned long node = 1 << 1;

	madvise(data, bytes, strcmp(how, "scattered-buffers") ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
	if (!strncmp(how, "mbind", 5))
		MUST(!syscall(SYS_mbind, data, how[5] ? MIB : bytes, MPOL_BIND, &node, 64, 0));
	if (!strcmp(how, "policy"))
		MUST(!syscall(SYS_set_mempolicy, MPOL_BIND, &node, 64));
	fill(data, bytes, 0);
	if (!strcmp(how, "locked-buffers"))
		MUST(!mlock(data, bytes));
	if (strstr(how, "buffers"))
		register_buffers(data, bytes, strcmp(how, "scattered-buffers") ? HUGE_PAGE : 1);
	if (!strcmp(how, "buffer-rings"))
		register_buffer_rings(data, bytes);
	say("ready");
	for (;;) {
		await_line();
		MUST(intact(data, bytes, 0));
		say("whole");
	}
}
