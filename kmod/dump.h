/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Locks nest in this order: session->lock, hold->lock, the target's mmap lock.
 * A parked thread takes none of them, so it can always be killed.
 */
#ifndef DUMP_H
#define DUMP_H

#include <linux/kref.h>
#include <linux/mutex.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "format.h"
#include "symbols.h"

/*
 * Charged to the caller, and fails rather than wake the OOM killer, whose likeliest victim is the
 * target.
 */
#define DUMP_GFP (GFP_KERNEL_ACCOUNT | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

enum dump_fate {
	DUMP_SAVED,	/* goes to the image, and is freed */
	DUMP_KEPT,	/* stays where it is */
	DUMP_FATES	/* any other page is freed, and comes back by itself */
};

/* The pages under one page table. */
struct dump_chunk {
	DECLARE_BITMAP(fates[DUMP_FATES], PTRS_PER_PTE);
	bool swapped;
};

/* What a dump does with each area and page. Decided once, when the process stands still. */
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
	/* The head of its robust futex list, if that has entries. */
	unsigned long robust_list;
	sigset_t blocked;
	/* It was woken from a job-control stop, and the rest is how it stood there. */
	bool nudged;
	bool restore_sigmask;
	unsigned long ax, ip;
};

enum dump_state { DUMP_STOPPING, DUMP_HELD, DUMP_DUMPED, DUMP_RESTORED, DUMP_RELEASED };

/*
 * A process that stands still. Each of its threads has a reference, as has a session that uses it.
 */
struct dump_hold {
	struct kref ref;
	struct list_head link;
	struct pid *pid;
	struct mm_struct *mm;

	struct xarray threads;
	atomic_t awaited;
	wait_queue_head_t arrival;
	wait_queue_head_t release;
	/* It was killed, or called exec on its way to the hold. */
	bool gone;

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
};

/* An image on its way in or out, one record at a time. */
struct dump_stream {
	struct dump_record *record;
	size_t length, offset;
	u32 sequence;
	struct dump_end totals;
	unsigned int listed_areas, area;
	unsigned long address;
	bool incoming, ended;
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

/* main.c */
extern bool dump_trust_pipes;
extern u8 dump_boot_id[16];
void dump_log(struct pid *pid, const char *text);

static inline int dump_fail(struct pid *pid, int err, const char *why)
{
	dump_log(pid, why);
	return err;
}

/* super.c */
extern struct file_system_type dump_fs_type;

/* dir.c */
int dump_make_root(struct super_block *sb);
struct pid_namespace *dump_fs_namespace(struct super_block *sb);

/* access.c */
struct task_struct *dump_live_thread(struct pid *pid);
struct mm_struct *dump_access(struct pid *pid);
int dump_check_access(struct dump_session *session);
bool dump_may_see(struct pid *pid);

/* file.c */
extern const struct file_operations dump_file_operations;

/* control.c */
int dump_attach(struct dump_session *session, bool may_hold, bool include_shared);
void dump_detach(struct dump_session *session);
int dump_lock(struct dump_session *session);
int dump_command(struct dump_session *session, const char *command, bool both_ways);

/* status.c */
int dump_status_open(struct inode *inode, struct file *file);

/* hold.c */
extern struct list_head dump_holds;
extern struct mutex dump_holds_lock;
struct dump_hold *dump_hold_find(struct dump_session *session, bool create);
int dump_hold_begin(struct dump_hold *hold, struct pid_namespace *ns, bool include_shared);
void dump_hold_free_memory(struct dump_hold *hold);
void dump_hold_release(struct dump_hold *hold);
void dump_hold_put(struct dump_hold *hold);

/* park.c */
int dump_park(struct dump_hold *hold);
void dump_forget_threads(struct dump_hold *hold);

/* thread.c */
void dump_thread_wait(struct callback_head *work);
void dump_thread_nudge(struct dump_thread *thread);

/* restart.c */
void dump_hide_interruption(void);

/* refuse.c */
int dump_refuse(struct dump_hold *hold, struct pid_namespace *ns);
int dump_refuse_io(struct dump_hold *hold);

/* area.c */
size_t dump_area_name(struct vm_area_struct *vma, char *name, char *scratch);
void dump_area_describe(struct dump_area *area, struct vm_area_struct *vma, char *scratch);
#define DUMP_AREA_SCRATCH (PATH_MAX + DUMP_MAX_NAME + 1)

/* survey.c */
int dump_plan_make(struct dump_hold *hold, bool include_shared);

/* plan.c */
struct dump_chunk *dump_plan_chunk(struct dump_plan *plan, unsigned long address);
void dump_decide(struct dump_chunk *chunk, unsigned long address, enum dump_fate fate);
void dump_plan_keep(struct dump_plan *plan, unsigned long start, unsigned long end);
void dump_plan_destroy(struct dump_plan *plan);
unsigned long dump_plan_next(struct dump_plan *plan, enum dump_fate fate, unsigned long *start,
			     unsigned long end);
bool dump_plan_swapped(struct dump_plan *plan, unsigned long address);

/* pages.c */
long dump_pages_get(struct mm_struct *mm, unsigned long start, unsigned long count, bool write,
		    struct page **pages);
int dump_pages_fill(struct mm_struct *mm, unsigned long start, unsigned long count, const u8 *data,
		    struct page **pages);
void dump_pages_free(struct dump_hold *hold);

/* room.c */
bool dump_could_fit(unsigned long pages);
int dump_make_room(struct mm_struct *mm, unsigned long pages);

/* stream.c */
struct dump_stream *dump_stream_new(struct dump_hold *hold, bool incoming);
void dump_stream_free(struct dump_stream *stream);
u32 dump_record_crc(const struct dump_record *record);
void dump_stream_count(struct dump_stream *stream);

/* export.c */
u64 dump_image_bytes(struct dump_hold *hold);
ssize_t dump_export(struct dump_hold *hold, struct dump_stream *stream, char __user *to,
		    size_t size);

/* import.c */
ssize_t dump_import(struct dump_hold *hold, struct dump_stream *stream, const char __user *from,
		    size_t size);

/* durable.c */
int dump_make_durable(struct dump_hold *hold, struct dump_stream *stream);

#endif
