/* Subjects with I/O under way. */
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <sys/uio.h>

#include "../../programs/fuse.h"

/* A test writes to the ring's pipe through /proc/PID/fd. */
#define RING_INPUT 100

static struct io_uring_params ring;
static int ring_fd, ring_pipe[2];
static char *ring_memory, *ring_buffer;
static struct io_uring_sqe *ring_entries;

static void open_ring(void)
{
	MUST((ring_fd = syscall(SYS_io_uring_setup, 4, &ring)) >= 0 && pipe(ring_pipe) == 0);
	dup2(ring_pipe[1], RING_INPUT);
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

static void register_buffer(void)
{
	MUST(syscall(SYS_io_uring_register, ring_fd, IORING_REGISTER_BUFFERS, &(struct iovec){ ring_buffer, 16 * PAGE }, 1) == 0);
}

static void pinned(void)
{
	plain();
	open_ring();
	register_buffer();
	before_check = check_fixed_read;
}

static void busy_ring(void)
{
	open_ring();
	submit_read(IORING_OP_READ, 0);
}

/* The read has brought its data, or has failed and left the buffer alone. */
static void check_completion(void)
{
	struct io_uring_cqe *completion = (void *)(ring_memory + ring.cq_off.cqes);

	MUST(syscall(SYS_io_uring_enter, ring_fd, 0, 1, IORING_ENTER_GETEVENTS, NULL, 0) == 0);
	if (memcmp(ring_buffer, completion->res == 5 ? "fixed\1" : "\1\1\1\1\1\1", 6))
		complaint = "the read went astray";
	else if (completion->res != 5)
		complaint = "whole, and the read was cancelled";
}

static void *submit_and_end(void *unused)
{
	submit_read(IORING_OP_READ, 0);
	return NULL;
}

/* No thread that lives counts its request. */
static void orphaned_read(void)
{
	plain();
	open_ring();
	pthread_join(spawn(submit_and_end, NULL), NULL);
	before_check = check_completion;
}

/* A child reads into the subject's registered buffer. */
static void shared_ring(void)
{
	volatile int *submitted = (int *)map(PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, -1);

	open_ring();
	register_buffer();
	if (!fork()) {
		close(ready_pipe[1]);
		submit_read(IORING_OP_READ_FIXED, 0);
		*submitted = 1;
		for (;;)
			linger(NULL);
	}
	while (!*submitted)
		usleep(1000);
	plain();
	before_check = check_completion;
}

/* Its polling thread, which has the next id, has another name than the kernel gave it. */
static void polled_ring(void)
{
	char path[64], name[8] = "";
	int comm;

	ring.flags = IORING_SETUP_SQPOLL;
	open_ring();
	sprintf(path, "/proc/self/task/%d/comm", getpid() + 1);
	MUST((comm = open(path, O_RDWR)) >= 0);
	while (pread(comm, name, 7, 0) > 0 && strcmp(name, "iou-sqp"))
		usleep(1000);
	MUST(write(comm, "worker", 6) == 6);
}

#define BUFFER_BYTES (16 * PAGE)
static aio_context_t aio;
static char *io_buffer;

static void check_direct_read(void)
{
	struct io_event event;

	MUST(syscall(SYS_io_getevents, aio, 1, 1, &event, NULL) == 1 && event.res == BUFFER_BYTES);
	if (memchr(io_buffer, 1, BUFFER_BYTES))
		complaint = "the read left stale bytes";
}

/* Reads the file "slow", which has no byte 1, into a buffer that is then swapped out. */
static void swapped_read(void)
{
	struct iocb request = { .aio_fildes = open("slow", O_RDONLY | O_DIRECT), .aio_nbytes = BUFFER_BYTES };

	io_buffer = memset(fresh(BUFFER_BYTES), 1, BUFFER_BYTES);
	request.aio_buf = (uintptr_t)io_buffer;
	MUST(syscall(SYS_io_setup, 1, &aio) == 0 && syscall(SYS_io_submit, aio, 1, &(struct iocb *){ &request }) == 1);
	MUST(madvise(io_buffer, BUFFER_BYTES, MADV_PAGEOUT) == 0);
	before_check = check_direct_read;
}

static void check_spliced(void)
{
	char byte;

	*io_buffer = 2;
	if (read(ring_pipe[0], &byte, 1) != 1 || byte != 2)
		complaint = "the pipe has another page";
}

/* A pipe holds pages as NFS does for direct I/O, with a plain reference, on every kernel. */
static void swapped_splice(void)
{
	io_buffer = memset(fresh(BUFFER_BYTES), 1, BUFFER_BYTES);
	MUST(pipe(ring_pipe) == 0 && vmsplice(ring_pipe[1], &(struct iovec){ io_buffer, BUFFER_BYTES }, 1, 0) == BUFFER_BYTES);
	MUST(madvise(io_buffer, BUFFER_BYTES, MADV_PAGEOUT) == 0);
	before_check = check_spliced;
}

/* Has an AIO context, and whatever files it was started with. */
static void with_aio(void)
{
	MUST(syscall(SYS_io_setup, 1, &aio) == 0);
}

/* Serves the folder "served". */
static void fuse_server(void)
{
	plain();
	spawn(fuse_serve, (void *)(intptr_t)fuse_mount("served"));
}
