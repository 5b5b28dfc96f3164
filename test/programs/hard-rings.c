/* What a process can do with io_uring. */
#include "cases.h"
#include "disk-load.h"
#include <linux/io_uring.h>
#include <poll.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <sys/socket.h>
#include <sys/uio.h>

#define RW (PROT_READ | PROT_WRITE)
/* Newer than Debian 12's headers. */
#define SETUP_NO_MMAP (1 << 14)
#define SETUP_REGISTERED_FD_ONLY (1 << 15)
#define REGISTER_MEM_REGION 34
#define REGION_TYPE_USER 1
#define USER_ADDRESS(offsets) (*(uint64_t *)((char *)&(offsets) + 32))
#define GROUP 4242

static struct io_uring_params params;
static struct io_uring_sqe *entries;
static char *rings, *buffer;
static int ring, ends[2], enter_flags;

#define WORD(offset) (*(volatile unsigned int *)(rings + params.offset))

static void open_ring(int size)
{
	require((ring = syscall(SYS_io_uring_setup, size, &params)) >= 0);
	if (!(params.flags & SETUP_NO_MMAP)) {
		rings = mmap(NULL, params.sq_off.array + 4 * size, RW, MAP_SHARED, ring, IORING_OFF_SQ_RING);
		entries = mmap(NULL, size * sizeof(*entries), RW, MAP_SHARED, ring, IORING_OFF_SQES);
	}
	MUST(rings != MAP_FAILED && entries != MAP_FAILED && !socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
	buffer = filled(MIB);
}
static void submit(struct io_uring_sqe entry)
{
	unsigned int index = WORD(sq_off.tail) % params.sq_entries;

	entries[index] = entry;
	((unsigned int *)&WORD(sq_off.array))[index] = index;
	__atomic_fetch_add(&WORD(sq_off.tail), 1, __ATOMIC_SEQ_CST);
	MUST(syscall(SYS_io_uring_enter, ring, 1, 0, enter_flags, NULL, 0) == 1);
}
static struct io_uring_cqe *next_completion(void)
{
	MUST(syscall(SYS_io_uring_enter, ring, 0, 1, enter_flags | IORING_ENTER_GETEVENTS, NULL, 0) >= 0);
	MUST(WORD(cq_off.head) != WORD(cq_off.tail));
	return &((struct io_uring_cqe *)&WORD(cq_off.cqes))[WORD(cq_off.head)++ % params.cq_entries];
}
static int complete(void) { return next_completion()->res; }
static void submit_read(int opcode)
{
	submit((struct io_uring_sqe){ .opcode = opcode, .fd = ends[0], .addr = (uintptr_t)buffer, .len = 4 });
}
/* New bytes each time: a restore would bring the last ones back into a page that the kernel no longer writes to. */
static void check_read_arrives(void)
{
	static uint32_t sent = 0x61746164;

	sent++;
	MUST(write(ends[1], &sent, 4) == 4 && complete() == 4 && !memcmp(buffer, &sent, 4));
}
static void check_read(void) { submit_read(IORING_OP_READ); check_read_arrives(); }

static char *registered;
static void register_buffer(char *start)
{
	MUST(!syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &(struct iovec){ registered = start, MIB }, 1));
}
static void registered_buffer(void) { open_ring(4); register_buffer(buffer); }
static void check_registered_buffer(void)
{
	for (buffer = registered; buffer < registered + MIB; buffer += PAGE) {
		submit_read(IORING_OP_READ_FIXED);
		check_read_arrives();
	}
}

/* The buffer is a part of a larger area with this advice, and begins in the middle of a huge page. */
static char *around;
static void register_within(int advice)
{
	around = (char *)(((uintptr_t)reserve(10 * MIB) + 2 * MIB - 1) & -(2 * MIB));
	require(!madvise(around, 8 * MIB, advice));
	fill(around, 8 * MIB, 0);
	open_ring(4);
	register_buffer(around + 2 * MIB + MIB / 2);
}
static void check_within(void) { check_registered_buffer(); MUST(intact(around, 2 * MIB, 0) && intact(around + 4 * MIB, 4 * MIB, 0)); }
static void registered_in_huge(void) { register_within(MADV_HUGEPAGE); }
static void registered_in_wiped(void) { register_within(MADV_WIPEONFORK); }
static void registered_in_unforked(void) { register_within(MADV_DONTFORK); }

/* The kernel knows the buffer by an address that it no longer has. */
static void registered_and_moved(void)
{
	registered_buffer();
	MUST((around = mremap(registered, MIB, MIB, MREMAP_MAYMOVE | MREMAP_FIXED, reserve(MIB))) != MAP_FAILED);
}
static void check_moved(void)
{
	buffer = registered;
	submit_read(IORING_OP_READ_FIXED);
	buffer = around;
	check_read_arrives();
}

/* libuv batches its calls of epoll_ctl. */
static int poller;
static void control(int operation)
{
	static struct epoll_event event = { EPOLLIN };

	submit((struct io_uring_sqe){ .opcode = IORING_OP_EPOLL_CTL, .fd = poller, .off = ends[0], .len = operation, .addr = (uintptr_t)&event });
	MUST(complete() == 0);
}
static void check_like_libuv(void) { control(EPOLL_CTL_MOD); }
static void like_libuv(void) { open_ring(256); poller = epoll_create1(0); control(EPOLL_CTL_ADD); }
static void in_flight(void) { like_libuv(); submit_read(IORING_OP_READ); }

static void submit_timeout(void)
{
	submit((struct io_uring_sqe){ .opcode = IORING_OP_TIMEOUT, .len = 1, .addr = (uintptr_t)&(struct __kernel_timespec){ 3600 }, .user_data = 1 });
}

static void poll_and_timeout(void)
{
	open_ring(4);
	submit((struct io_uring_sqe){ .opcode = IORING_OP_POLL_ADD, .fd = ends[0], .poll32_events = POLLIN, .user_data = 2 });
	submit_timeout();
}
static void check_poll(void) { MUST(write(ends[1], "", 1) == 1 && next_completion()->user_data == 2); }

/* No list of the kernel's shows a read that waits for an earlier request. */
static void read_after_timeout(void)
{
	submit_timeout();
	submit((struct io_uring_sqe){ .opcode = IORING_OP_READ, .flags = IOSQE_IO_DRAIN, .fd = ends[0], .addr = (uintptr_t)buffer, .len = 4, .user_data = 3 });
}

/* A poll that has completed twice makes up for such a read, so the ring's counts show only the timeout. */
static void poll_twice(void)
{
	like_libuv();
	submit((struct io_uring_sqe){ .opcode = IORING_OP_POLL_ADD, .fd = ends[1], .len = IORING_POLL_ADD_MULTI, .poll32_events = POLLOUT, .user_data = 7 });
	submit((struct io_uring_sqe){ .opcode = IORING_OP_POLL_REMOVE, .addr = 7 });
	for (int i = 0; i < 3; i++)
		complete();
}
static void hidden_in_flight(void) { poll_twice(); read_after_timeout(); MUST(WORD(sq_off.tail) == WORD(cq_off.tail) + 1); }
/* So does a message. */
static void hidden_by_message(void)
{
	open_ring(8);
	submit((struct io_uring_sqe){ .opcode = IORING_OP_MSG_RING, .fd = ring, .off = 9, .user_data = 8 });
	require(!complete());
	complete();
	read_after_timeout();
	MUST(WORD(sq_off.tail) == WORD(cq_off.tail) + 1);
}

/* The test writes to the pipe while dumptop waits. */
static void late_read(void)
{
	open_ring(4);
	MUST(!mkfifo("late", 0600) && (ends[0] = open("late", O_RDWR)) >= 0);
	submit_read(IORING_OP_READ);
}
static void check_late_read(void) { MUST(complete() == 4 && !memcmp(buffer, "late", 4)); }

/* The kernel's worker stays after its request. */
static void check_worker(void)
{
	submit((struct io_uring_sqe){ .opcode = IORING_OP_FSYNC, .fd = ends[0] });
	MUST(complete() == -EINVAL);
	check_read();
}
static void worker(void) { open_ring(4); check_worker(); }

static void polled(void) { params.flags = IORING_SETUP_SQPOLL; params.sq_thread_idle = 10; enter_flags = IORING_ENTER_SQ_WAKEUP; open_ring(4); check_read(); }

static void read_block(int slot)
{
	struct block block = choose_block(slot);

	/* Every second one is left to a worker. */
	submit((struct io_uring_sqe){ .opcode = IORING_OP_READ, .flags = slot % 2 ? IOSQE_ASYNC : 0, .fd = disk, .addr = (uintptr_t)block.into, .len = BLOCK, .off = block.offset, .user_data = slot });
}
static void *read_for_ever(void *unused)
{
	open_ring(DEPTH);
	for (int slot = 0; slot < DEPTH; slot++)
		read_block(slot);
	for (;;) {
		struct io_uring_cqe *done = next_completion();

		check_block(done->user_data, done->res);
		read_block(done->user_data);
	}
	return unused;
}
static void disk_load(void) { open_disk(); spawn(read_for_ever, NULL); check_disk_load(); }
/* Its requests complete only while their own thread asks for them. */
static void deferred_disk_load(void) { params.flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN; disk_load(); }

static struct io_uring_buf_ring *provided;
static void provided_buffers(void)
{
	struct io_uring_buf_reg group = { .ring_addr = (uintptr_t)(provided = (void *)reserve(PAGE)), .ring_entries = 8, .bgid = GROUP };

	like_libuv();
	require(!syscall(SYS_io_uring_register, ring, IORING_REGISTER_PBUF_RING, &group, 1));
}
static void check_provided_buffers(void)
{
	struct io_uring_buf *next = &provided->bufs[provided->tail % 8];

	next->addr = (uintptr_t)buffer;
	next->len = 4;
	provided->tail++;
	submit((struct io_uring_sqe){ .opcode = IORING_OP_RECV, .fd = ends[0], .flags = IOSQE_BUFFER_SELECT, .buf_group = GROUP });
	check_read_arrives();
}

static void memory_region(void)
{
	uint64_t region[8] = { (uintptr_t)filled(PAGE), PAGE, REGION_TYPE_USER }, request[4] = { (uintptr_t)region };

	like_libuv();
	require(!syscall(SYS_io_uring_register, ring, REGISTER_MEM_REGION, request, 1));
}

static void open_in_own_pages(int flags)
{
	params.flags = SETUP_NO_MMAP | flags;
	USER_ADDRESS(params.cq_off) = (uintptr_t)(rings = reserve(PAGE));
	USER_ADDRESS(params.sq_off) = (uintptr_t)(entries = (void *)reserve(PAGE));
	open_ring(4);
}
static void own_pages(void) { open_in_own_pages(0); }
static void registered_only(void) { open_in_own_pages(SETUP_REGISTERED_FD_ONLY); enter_flags = IORING_ENTER_REGISTERED_RING; }

/* In another thread, and in the last of its places. */
static int asks[2], answers[2];
static void *own_registered_ring(void *unused)
{
	struct io_uring_rsrc_update place = { .offset = 15 };

	own_pages();
	place.data = ring;
	MUST(syscall(SYS_io_uring_register, ring, IORING_REGISTER_RING_FDS, &place, 1) == 1 && !close(ring));
	ring = place.offset;
	enter_flags = IORING_ENTER_REGISTERED_RING;
	for (char c = 0;; check_read())
		MUST(write(answers[1], &c, 1) == 1 && read(asks[0], &c, 1) == 1);
	return unused;
}
static void await_answer(void) { MUST(read(answers[0], &(char){ 0 }, 1) == 1); }
static void registered_in_thread(void) { MUST(!pipe(asks) && !pipe(answers)); spawn(own_registered_ring, NULL); await_answer(); }
static void check_thread(void) { MUST(write(asks[1], "", 1) == 1); await_answer(); }

static void registered_and_open(void)
{
	struct io_uring_rsrc_update place = { .offset = -1 };

	open_ring(4);
	place.data = ring;
	require(syscall(SYS_io_uring_register, ring, IORING_REGISTER_RING_FDS, &place, 1) == 1);
}

/* As a program does that only tries whether it could have one. */
static void closed(void) { require((ring = syscall(SYS_io_uring_setup, 4, &params)) >= 0); close(ring); }

static const struct hard_case cases[] = {
	{ "registered-buffer", registered_buffer, check_registered_buffer },
	{ "registered-in-huge", registered_in_huge, check_within },
	{ "registered-in-wiped", registered_in_wiped, check_within },
	{ "registered-in-unforked", registered_in_unforked, check_within },
	{ "registered-and-moved", registered_and_moved, check_moved },
	{ "like-libuv", like_libuv, check_like_libuv },
	{ "in-flight", in_flight, check_read_arrives },
	{ "hidden-in-flight", hidden_in_flight, NULL },
	{ "hidden-by-message", hidden_by_message, NULL },
	{ "poll-twice", poll_twice, check_read },
	{ "poll-and-timeout", poll_and_timeout, check_poll },
	{ "late-read", late_read, check_late_read },
	{ "worker", worker, check_worker },
	{ "polled", polled, check_read },
	{ "disk-load", disk_load, check_disk_load },
	{ "deferred-disk-load", deferred_disk_load, check_disk_load },
	{ "provided-buffers", provided_buffers, check_provided_buffers },
	{ "memory-region", memory_region, check_like_libuv },
	{ "own-pages", own_pages, check_read },
	{ "registered-only", registered_only, check_read },
	{ "registered-in-thread", registered_in_thread, check_thread },
	{ "registered-and-open", registered_and_open, check_read },
	{ "closed", closed, NULL },
};

RUN_CASES(cases)
