/* SPDX-License-Identifier: GPL-2.0 */
/* What differs between the kernels that Kbuild lists. The other files use the newest names. */
#ifndef DUMP_COMPAT_H
#define DUMP_COMPAT_H

#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/percpu_counter.h>
#include <linux/pkeys.h>
#include <linux/sched/coredump.h>
#include <linux/swap.h>
#include <linux/swapops.h>
#include <linux/uaccess.h>
#include <linux/version.h>
#include <linux/xarray.h>

#define DUMP_BEFORE(major, minor) (LINUX_VERSION_CODE < KERNEL_VERSION(major, minor, 0))

/*
 * The start of a structure that all these kernels keep to kernel/seccomp.c. It speaks for earlier
 * filters too.
 */
struct seccomp_filter_start {
	refcount_t refs, users;
	bool log, wait_killable_recv;
	unsigned long always_allowed[];
};

/* The starts of structures that are kept to fs/fuse. */
struct fuse_mount_start {
	const void *connection;
};

struct fuse_dev_start {
	union {
		/* Up to 7.0. */
		const void *connection;
		/* From 7.1: a count and a flag, which never look like a kernel's address. */
		long first_word;
	};
	/* The connection in 7.1, and from 7.2 its channel. */
	const void *link;
};

struct fuse_chan_start {
	spinlock_t lock;
	const void *connection;
};

/*
 * Takes the private data of an open /dev/fuse. From 6.18 to 7.0 that is the number 1 while a mount
 * is awaited. The layout is told by its contents, in case a stable series takes up a later one.
 */
static inline const void *dump_fuse_dev_connection(const struct fuse_dev_start *device)
{
	const struct fuse_chan_start *channel;

	if ((unsigned long)device <= 1)
		return NULL;
	if (device->first_word < 0)
		return device->connection;
	channel = smp_load_acquire(&device->link);
	if (DUMP_BEFORE(7, 2) || !channel)
		return channel;
	return READ_ONCE(channel->connection);
}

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

/* Before 6.10, counting the mappings of a large folio takes a function that isn't exported. */
#if DUMP_BEFORE(6, 2)
#define DUMP_MAPCOUNT_SYMBOLS(X) X(folio_mapcount)
#define folio_large_mapcount(folio) dump_call(folio_mapcount)(folio)
#elif DUMP_BEFORE(6, 3)
#define DUMP_MAPCOUNT_SYMBOLS(X) X(total_compound_mapcount)
#define folio_large_mapcount(folio) dump_call(total_compound_mapcount)(&(folio)->page)
#elif DUMP_BEFORE(6, 10)
#define DUMP_MAPCOUNT_SYMBOLS(X) X(folio_total_mapcount)
#define folio_large_mapcount(folio) dump_call(folio_total_mapcount)(folio)
#else
#define DUMP_MAPCOUNT_SYMBOLS(X)
#endif

#define dump_folio_mapcount(folio) \
	(folio_test_large(folio) ? folio_large_mapcount(folio) : \
				   atomic_read(&(folio)->page._mapcount) + 1)

/* Whether an anonymous page is mapped more than once. */
static inline bool dump_page_is_shared(struct page *page)
{
#if DUMP_BEFORE(6, 11)
	return page_mapcount(page) > 1;
#elif defined(CONFIG_NO_PAGE_MAPCOUNT)
	/* Such a kernel knows it only of a whole folio. */
	return folio_maybe_mapped_shared(page_folio(page));
#else
	struct folio *folio = page_folio(page);
	int whole = folio_test_large(folio) ? folio_entire_mapcount(folio) : 0;

	return atomic_read(&page->_mapcount) + 1 + whole > 1;
#endif
}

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

#ifndef DUMP_HAS_FILE_USER_PATH
#define file_user_path(file) (&(file)->f_path)
#endif

#if DUMP_BEFORE(6, 6)
#define simple_inode_init_ts(inode) \
	((inode)->i_atime = (inode)->i_mtime = (inode)->i_ctime = current_time(inode))
#elif DUMP_BEFORE(6, 7)
#define simple_inode_init_ts(inode) \
	((inode)->i_atime = (inode)->i_mtime = inode_set_ctime_current(inode))
#endif

#if DUMP_BEFORE(6, 14)
#define DUMP_REVALIDATE_PARAMETERS struct dentry *dentry, unsigned int flags
#else
#define DUMP_REVALIDATE_PARAMETERS \
	struct inode *folder, const struct qstr *name, struct dentry *dentry, unsigned int flags
#endif

#ifndef DUMP_HAS_SET_DEFAULT_D_OP
#define set_default_d_op(sb, operations) ((sb)->s_d_op = (operations))
#endif

/* Linux 7.3 keeps this declaration to mm/. */
void drain_all_pages(struct zone *zone);

/* From mm/swap.h. */
#if DUMP_BEFORE(6, 18)
struct folio *swap_cache_get_folio(swp_entry_t entry, struct vm_area_struct *vma,
				   unsigned long address);
#define dump_swap_cache_folio(entry) dump_call(swap_cache_get_folio)(entry, NULL, 0)
#else
struct folio *swap_cache_get_folio(swp_entry_t entry);
#define dump_swap_cache_folio dump_call(swap_cache_get_folio)
#endif

#if DUMP_BEFORE(6, 19)
/* The later releases of 6.12 have this one. */
#ifndef softleaf_from_pte
#define softleaf_from_pte pte_to_swp_entry
#endif
#define softleaf_is_swap(entry) (!non_swap_entry(entry))
#define softleaf_is_migration is_migration_entry
#define softleaf_to_page pfn_swap_entry_to_page
#else
#include <linux/leafops.h>
#endif

#if DUMP_BEFORE(7, 0)
#define DUMP_CGROUP_ID_SYMBOLS(X) X(mem_cgroup_from_id)
#define dump_cgroup_from_id dump_call(mem_cgroup_from_id)
#define mem_cgroup_private_id mem_cgroup_id
#else
#define DUMP_CGROUP_ID_SYMBOLS(X) X(mem_cgroup_from_private_id)
#define dump_cgroup_from_id dump_call(mem_cgroup_from_private_id)
#endif

#if DUMP_BEFORE(7, 1)
#define DUMP_ZAP_SYMBOLS(X) X(zap_page_range_single)
#define dump_zap(vma, start, size) dump_call(zap_page_range_single)(vma, start, size, NULL)
#else
#define DUMP_ZAP_SYMBOLS(X) X(zap_vma_range)
#define dump_zap dump_call(zap_vma_range)
#endif

#if DUMP_BEFORE(7, 2)
#include <linux/swap_cgroup.h>

#define DUMP_SWAP_CGROUP_SYMBOLS(X) X(lookup_swap_cgroup_id)
#define dump_swap_cgroup_id dump_call(lookup_swap_cgroup_id)
#define DUMP_DUMPABLE_SYMBOLS(X)
#define dump_is_dumpable(task) (get_dumpable((task)->mm) == SUID_DUMP_USER)
#define dump_task_futexes(task) (task)
#else
/* From mm/swap.h, for a 64-bit kernel with CONFIG_MEMCG. */
#ifdef CONFIG_THP_SWAP
#define DUMP_CLUSTER_PAGES HPAGE_PMD_NR
#else
#define DUMP_CLUSTER_PAGES 256
#endif

struct swap_cluster_info {
	spinlock_t lock;
	u16 count;
	u8 flags, order;
	void *table, *extend_table;
	unsigned short *cgroup_ids;
	struct list_head list;
};

/*
 * Puts the device. The entry must be in use, which keeps its cluster's table. Should the layout
 * change, the answer is wrong, but nothing faults.
 */
static inline unsigned short dump_cluster_cgroup_id(struct swap_info_struct *device,
						    swp_entry_t entry)
{
	pgoff_t offset = swp_offset(entry);
	unsigned short *ids, id;
	bool is_known;

	if (IS_ERR_OR_NULL(device))
		return 0;
	is_known = !get_kernel_nofault(
			   ids, &device->cluster_info[offset / DUMP_CLUSTER_PAGES].cgroup_ids) &&
		   ids && !get_kernel_nofault(id, &ids[offset % DUMP_CLUSTER_PAGES]);
	put_swap_device(device);
	return is_known ? id : 0;
}

#define DUMP_SWAP_CGROUP_SYMBOLS(X) X(get_swap_device)
#define dump_swap_cgroup_id(entry) dump_cluster_cgroup_id(dump_call(get_swap_device)(entry), entry)
#define DUMP_DUMPABLE_SYMBOLS(X) X(task_exec_state_get_dumpable)
#define dump_is_dumpable(task) \
	(dump_call(task_exec_state_get_dumpable)(task) == TASK_DUMPABLE_OWNER)
#define dump_task_futexes(task) (&(task)->futex)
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
#ifndef VM_MAYBE_GUARD
#define VM_MAYBE_GUARD VM_NONE
#endif
#ifndef VM_UFFD_RWP
#define VM_UFFD_RWP VM_NONE
#endif
#ifndef ARCH_VM_PKEY_FLAGS
#define ARCH_VM_PKEY_FLAGS VM_NONE
#endif

#endif
