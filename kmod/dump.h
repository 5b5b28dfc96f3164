/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Locks nest in this order: session->lock, hold->lock, the target's mmap lock.
 * A waiting thread takes none of them, so it can always be killed.
 */
#ifndef DUMP_H
#define DUMP_H

#include <linux/kref.h>
#include <linux/mutex.h>
#include <linux/proc_fs.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "format.h"
#include "symbols.h"

/*
 * Charged to the caller, and fails rather than wake the OOM killer, whose likeliest victim is the
 * target.
 */
#define DUMP_GFP (GFP_KERNEL_ACCOUNT | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

enum dump_page_action {
	DUMP_SAVED,	/* goes to the image, and is freed */
	DUMP_KEPT,	/* stays where it is */
	DUMP_DROPPED	/* is freed, and comes back by itself; it has no bit in the plan */
};

/* The pages under one page table. One that is in the image and could not be freed has both bits. */
struct dump_chunk {
	DECLARE_BITMAP(pages[DUMP_DROPPED], PTRS_PER_PTE);
	/* They were one huge page. */
	bool huge;
};

/*
 * What a dump does with each area and page. Decided once, when the process stands still. Its pages,
 * and a cut's remaining ones, are the kernel's.
 */
struct dump_plan {
	struct dump_area *areas;
	unsigned int area_count;
	struct xarray chunks;
	unsigned long saved_pages;
	unsigned long table_bytes;
};

struct dump_thread {
	struct callback_head work;
	struct dump_hold *hold;
	struct task_struct *task;
	bool arrived;
	bool io_in_flight;
	sigset_t blocked;
	/* It was woken from a job-control stop, and the rest is how it stood there. */
	bool was_stopped;
	bool restore_sigmask;
	struct dump_registers registers;
};

/* The system call that a thread is returning from. */
struct dump_syscall {
	/* Negative if there is none. */
	int number;
	/* Otherwise the number is from the table for 32-bit programs. */
	bool is_native;
	long result;
	unsigned long arguments[6];
};

/* Where a segment ends. */
struct dump_cut {
	struct dump_end totals;
	u32 sequence;
	/* The image has every saved page below this address. */
	unsigned long limit;
	/* The saved pages above it. With none, the image is whole. */
	unsigned long remaining_pages;
};

enum dump_state { DUMP_STOPPING, DUMP_HELD, DUMP_DUMPED, DUMP_RESTORED, DUMP_RELEASED };

/*
 * A process that stands still. Each of its threads has a reference, as has a session that uses it.
 */
struct dump_hold {
	struct kref ref;
	struct work_struct freeing;
	struct list_head link;
	struct pid *pid;
	struct mm_struct *mm;

	struct xarray threads;
	atomic_t awaited;
	wait_queue_head_t arrival;
	wait_queue_head_t release;
	/* It was killed, or called exec on its way to the hold. */
	bool ended;

	struct mutex lock;
	enum dump_state state;
	/* The one session that may move an image. */
	struct dump_session *owner;
	/* After "hold", only "free" frees and only "resume" resumes. */
	bool manual;
	struct dump_plan plan;
	struct dump_head head;
	/* The end record of the image; its byte count is 0 until one has been read whole. */
	struct dump_end end;
	/* The last segment that was freed. All zeros for an image that was not read in segments. */
	struct dump_cut freed;
};

/* An image on its way in or out, one record at a time. */
struct dump_stream {
	struct dump_record *record;
	size_t length, offset;
	u32 sequence;
	struct dump_end totals;
	unsigned int listed_areas, area;
	unsigned long address;
	/* No page from here on is read. */
	unsigned long limit;
	/* With segments, "ended" is said of the present one. */
	bool incoming, ended, has_segments;
	/* The number of segments that were begun, and the ends of the last two, by their number. */
	unsigned long segments;
	struct dump_cut cuts[2];
	struct page *pages[DUMP_MAX_PAGES];
};

/* An open file of /proc/dump. */
struct dump_session {
	struct mutex lock;
	struct pid *pid;
	struct pid_namespace *ns;
	/* The address space that the opener was allowed to see. */
	struct mm_struct *mm;
	struct dump_hold *hold;
	struct dump_stream *stream;
	/* It said "hold" while open both ways: the hold ends with it. */
	bool tied;
	bool written, read_all;
	/* Once an image has failed, so does the rest of it. */
	int error;
};

/* The file that a reader wrote an image to. */
struct dump_image_file {
	struct file *file;
	/* Set while nobody can change it. */
	struct inode *protected;
};

/* The file systems that the caller runs from. */
struct dump_own_file_systems {
	const struct super_block *root, *usr;
};

/* From worst to best. */
enum dump_room { DUMP_NO_ROOM, DUMP_LITTLE_ROOM, DUMP_AMPLE_ROOM };

/* The /proc that a mount follows. */
static inline struct proc_fs_info *dump_proc_of(struct super_block *sb)
{
	return proc_sb_info(sb->s_fs_info);
}

static inline bool dump_is_partial(const struct dump_hold *hold)
{
	return hold->freed.remaining_pages;
}

/* No page from this address on has been freed. */
static inline unsigned long dump_freed_limit(const struct dump_hold *hold)
{
	return dump_is_partial(hold) ? hold->freed.limit : ULONG_MAX;
}

/* super.c */
extern struct file_system_type dump_fs_type;

/* dir.c */
int dump_make_root(struct super_block *sb);

/* file.c */
extern const struct file_operations dump_file_operations;

/* status.c */
int dump_status_open(struct inode *inode, struct file *file);

/* control.c */
int dump_attach(struct dump_session *session, bool may_hold, bool include_shared);
void dump_detach(struct dump_session *session);
int dump_command(struct dump_session *session, const char *command, bool both_ways);

/* segments.c */
int dump_segments_begin(struct dump_session *session);
int dump_segments_command(struct dump_session *session, const char *command);

/* durable.c */
int dump_image_file_secure(struct dump_image_file *image, struct dump_hold *hold,
			   struct dump_stream *stream);
void dump_image_file_put(struct dump_image_file *image);

/* export.c */
void dump_export_end(struct dump_stream *stream, unsigned long remaining_pages);
ssize_t dump_export(struct dump_hold *hold, struct dump_stream *stream, char __user *to,
		    size_t size);

/* import.c */
ssize_t dump_import(struct dump_hold *hold, struct dump_stream *stream, const char __user *from,
		    size_t size);

/* stream.c */
struct dump_stream *dump_stream_new(struct dump_hold *hold, bool incoming);
void dump_stream_rewind(struct dump_stream *stream, struct dump_hold *hold);
void dump_stream_free(struct dump_stream *stream);
u32 dump_record_crc(const struct dump_record *record);
bool dump_is_record_length(u32 length);
bool dump_stream_is_at_end(struct dump_stream *stream, struct dump_hold *hold);
void dump_stream_count(struct dump_stream *stream);
u64 dump_image_bytes(struct dump_hold *hold);

/* begin.c */
int dump_hold_begin(struct dump_hold *hold, struct pid_namespace *ns, bool include_shared);

/* refuse.c */
int dump_refuse(struct dump_hold *hold, struct pid_namespace *ns);
int dump_refuse_io(struct dump_hold *hold);

/* descriptors.c */
bool dump_serves_caller(struct pid *pid);
bool dump_uses_vfio(struct pid *pid);
bool dump_may_have_unpinned_aio(struct pid *pid, struct mm_struct *mm);

/* stop.c */
int dump_stop_threads(struct dump_hold *hold);

/* wait.c */
void dump_thread_wait(struct callback_head *work);
void dump_thread_wake_stopped(struct dump_thread *thread);

/* restart.c */
void dump_clear_socket_error(const struct dump_syscall *call);
void dump_shorten_timeout(const struct dump_syscall *call, ktime_t held);
bool dump_must_restart(const struct dump_syscall *call);

/* x86_64.c or arm64.c. The holder calls the first two, and a held thread the next three. */
/* Hurries a thread that has its work. Called until it has arrived. */
void dump_interrupt(struct dump_thread *thread);
/* Called under its signal lock, before it is woken from a job-control stop. */
void dump_note_stopped(struct dump_thread *thread);
/* Takes back the restart of its system call that the kernel set up as it left that stop. */
void dump_return_to_stop(struct dump_thread *thread);
void dump_syscall_get(struct dump_thread *thread, struct dump_syscall *call);
/* Makes the call start again from its beginning, unless a handler runs, and unblocks signals. */
void dump_syscall_restart(struct dump_thread *thread);

/* classify.c */
int dump_plan_make(struct dump_hold *hold, bool include_shared);

/* robust.c */
int dump_keep_robust_lists(struct dump_hold *hold);

/* area.c */
size_t dump_area_name(struct vm_area_struct *vma, char *name, char *scratch);
struct inode *dump_mapped_inode(struct vm_area_struct *vma);
void dump_area_describe(struct dump_area *area, struct vm_area_struct *vma,
			const struct dump_own_file_systems *own, char *scratch);
#define DUMP_AREA_SCRATCH (PATH_MAX + DUMP_MAX_NAME)

/* filesystem.c */
struct file *dump_next_written_file(unsigned int *fd);
struct inode *dump_real_inode(struct file *file);
bool dump_is_in_memory(struct inode *inode);
const void *dump_fuse_connection_of_file(struct inode *inode);
const void *dump_fuse_connection_of_device(struct file *file);
void dump_find_own_file_systems(struct dump_own_file_systems *own);
bool dump_is_removable(struct file *file, const struct dump_own_file_systems *own);

/* pages.c */
long dump_pages_get(struct dump_hold *hold, unsigned long start, unsigned long count, bool write,
		    struct page **pages);
int dump_pages_read(struct dump_hold *hold, unsigned long address, void *to, size_t size);
int dump_pages_fill(struct dump_hold *hold, unsigned long start, size_t size, const u8 *data,
		    bool is_code, struct page **pages);
void dump_pages_free(struct dump_hold *hold, unsigned long from);
void dump_pages_take_back(struct dump_hold *hold);

/* room.c */
bool dump_could_fit(struct dump_hold *hold);
enum dump_room dump_make_room(struct vm_area_struct *vma, unsigned long start, unsigned long pages,
			      bool swaps_in);

/* nodes.c */
bool dump_find_nodes(struct vm_area_struct *vma, nodemask_t *nodes);
unsigned long dump_available_pages(const nodemask_t *nodes);
unsigned long dump_least_available_pages(const nodemask_t *nodes);
void dump_empty_cpu_lists(const nodemask_t *nodes);
unsigned long dump_refill_pages(const nodemask_t *nodes);

/* zfs.c */
unsigned long dump_spare_arc_pages(void);

/* hold.c */
extern struct list_head dump_holds;
extern struct mutex dump_holds_lock;
extern struct workqueue_struct *dump_workqueue;
struct dump_hold *dump_hold_find(struct dump_session *session, bool create);
int dump_lock(struct dump_session *session);
void dump_hold_release(struct dump_hold *hold);
void dump_hold_put(struct dump_hold *hold);
void dump_thread_free(struct dump_thread *thread);

/* plan.c */
struct dump_chunk *dump_plan_find_chunk(struct dump_plan *plan, unsigned long address);
struct dump_chunk *dump_plan_chunk(struct dump_plan *plan, unsigned long address);
void dump_plan_set(struct dump_chunk *chunk, unsigned long address, enum dump_page_action action);
void dump_plan_keep(struct dump_plan *plan, unsigned long start, unsigned long end);
unsigned long dump_plan_cut(struct dump_plan *plan, unsigned long from, unsigned long pages,
			    unsigned long *remaining_pages);
unsigned long dump_plan_count(struct dump_plan *plan, unsigned long start, unsigned long end);
void dump_plan_destroy(struct dump_plan *plan);
unsigned long dump_plan_next(struct dump_plan *plan, enum dump_page_action action,
			     unsigned long *start, unsigned long end);

/* access.c */
struct task_struct *dump_live_thread(struct pid *pid);
struct mm_struct *dump_access(struct pid *pid);
int dump_check_access(struct dump_session *session);
bool dump_may_see(struct pid *pid);

/* system.c */
extern u8 dump_boot_id[16];
/* Whether /proc/PID/mem reads and writes pages whatever their protection. */
extern bool dump_may_force;
void dump_read_system(void);
ssize_t dump_read_proc(const char *path, loff_t position, void *to, size_t size);

/* log.c */
void dump_log(struct pid *pid, const char *text);

static inline int dump_fail(struct pid *pid, int err, const char *why)
{
	dump_log(pid, why);
	return err;
}

#endif
