/* Subjects with an io_uring. */
#include <linux/io_uring.h>
#include <sys/uio.h>

static struct io_uring_params ring;
static int ring_fd, ring_pipe[2];
static char *ring_memory, *ring_buffer;
static struct io_uring_sqe *ring_entries;

static void open_ring(void)
{
	MUST((ring_fd = syscall(SYS_io_uring_setup, 4, &ring)) >= 0 && pipe(ring_pipe) == 0);
	ring_memory = map(PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring_fd);
	ring_entries = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring_fd, IORING_OFF_SQES);
	ring_buffer = memset(fresh(16 * PAGE), 1, 16 * PAGE);
}

static void submit_read(int opcode, int completions)
{
	ring_entries[0] = (struct io_uring_sqe){
		.opcode = opcode, .fd = ring_pipe[0], .addr = (uintptr_t)ring_buffer, .len = 5, .off = -1
	};
	__atomic_fetch_add((unsigned *)(ring_memory + ring.sq_off.tail), 1, __ATOMIC_RELEASE);
	MUST(syscall(SYS_io_uring_enter, ring_fd, 1, completions, IORING_ENTER_GETEVENTS, NULL, 0) == 1);
}

static void check_fixed_read(void)
{
	memset(ring_buffer, 1, 5);
	MUST(write(ring_pipe[1], "fixed", 5) == 5);
	submit_read(IORING_OP_READ_FIXED, 1);
	++*(unsigned *)(ring_memory + ring.cq_off.head);
	if (memcmp(ring_buffer, "fixed", 5))
		complaint = "the fixed read went astray";
}

static void pinned(void)
{
	plain();
	open_ring();
	MUST(syscall(SYS_io_uring_register, ring_fd, IORING_REGISTER_BUFFERS, &(struct iovec){ ring_buffer, 16 * PAGE }, 1) == 0);
	before_check = check_fixed_read;
}

static void busy_ring(void)
{
	open_ring();
	submit_read(IORING_OP_READ, 0);
}
