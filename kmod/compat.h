/* SPDX-License-Identifier: GPL-2.0 */
/* What differs between the kernels from 6.1 to 6.12. */
#ifndef DUMP_COMPAT_H
#define DUMP_COMPAT_H

#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/percpu_counter.h>
#include <linux/pkeys.h>
#include <linux/version.h>
#include <linux/xarray.h>

#define DUMP_BEFORE(major, minor) (LINUX_VERSION_CODE < KERNEL_VERSION(major, minor, 0))

#if DUMP_BEFORE(6, 1)
#error "dump needs Linux 6.1 or later"
#endif

/*
 * The start of a structure that all these kernels keep to kernel/seccomp.c. It speaks for earlier
 * filters too.
 */
struct seccomp_filter_start {
	refcount_t refs, users;
	bool log, wait_killable_recv;
	unsigned long always_allowed[];
};

/* The start of both struct fuse_dev and struct fuse_mount, which are kept to fs/fuse. */
struct fuse_start {
	const void *connection;
};

/* From mm/swap.h. */
struct folio *swap_cache_get_folio(swp_entry_t entry, struct vm_area_struct *vma,
				   unsigned long address);

#ifdef CONFIG_AIO
#define dump_has_used_aio(mm) rcu_access_pointer((mm)->ioctx_table)
#else
#define dump_has_used_aio(mm) false
#endif

#ifdef CONFIG_IO_URING
#define dump_task_io_uring(task) READ_ONCE((task)->io_uring)
#else
#define dump_task_io_uring(task) NULL
#endif

#if DUMP_BEFORE(6, 2)
#define DUMP_COMPAT_SYMBOLS(X) X(folio_mapcount)
#define dump_folio_mapcount dump_call(folio_mapcount)
#else
#define DUMP_COMPAT_SYMBOLS(X)
#define dump_folio_mapcount folio_mapcount
#endif

#if DUMP_BEFORE(6, 3)
#define mnt_idmap user_namespace

/* The start of a structure that these kernels keep to io_uring/tctx.h. */
struct io_uring_task {
	int cached_refs;
	const void *last;
	void *io_wq;
	struct file *registered_rings[16];
	struct xarray xa;
	struct wait_queue_head wait;
	atomic_t in_idle;
	atomic_t inflight_tracked;
	struct percpu_counter inflight;
};
#else
#include <linux/io_uring_types.h>
#endif

#ifndef PF_USER_WORKER
#define PF_USER_WORKER 0
#endif

#if DUMP_BEFORE(6, 5)
#define get_user_pages_remote(mm, start, count, flags, pages, locked) \
	get_user_pages_remote(mm, start, count, flags, pages, NULL, locked)
#endif

#if DUMP_BEFORE(6, 6)
#define vma_is_initial_heap(vma) \
	((vma)->vm_start <= (vma)->vm_mm->brk && (vma)->vm_end >= (vma)->vm_mm->start_brk)
#define vma_is_initial_stack(vma) \
	((vma)->vm_start <= (vma)->vm_mm->start_stack && (vma)->vm_end >= (vma)->vm_mm->start_stack)
#endif

#if DUMP_BEFORE(6, 7)
#define file_user_path(file) (&(file)->f_path)
#define simple_inode_init_ts(inode) \
	((inode)->i_atime = (inode)->i_mtime = (inode)->i_ctime = current_time(inode))
#endif

#if !DUMP_BEFORE(6, 11)
static inline int page_mapcount(struct page *page)
{
	struct folio *folio = page_folio(page);
	int whole = folio_test_large(folio) ? folio_entire_mapcount(folio) : 0;

	return atomic_read(&page->_mapcount) + 1 + whole;
}
#endif

#ifndef VM_SHADOW_STACK
#define VM_SHADOW_STACK VM_NONE
#endif
#ifndef VM_SEALED
#define VM_SEALED VM_NONE
#endif
#ifndef VM_DROPPABLE
#define VM_DROPPABLE VM_NONE
#endif
#ifndef ARCH_VM_PKEY_FLAGS
#define ARCH_VM_PKEY_FLAGS VM_NONE
#endif

#endif
