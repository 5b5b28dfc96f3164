// SPDX-License-Identifier: GPL-2.0
/* Takes pages from the target, and gives them back. */
#include "dump.h"

#include <linux/highmem.h>
#include <linux/pagemap.h>
#include <linux/userfaultfd_k.h>

/*
 * With @locked, a wait for a file's page can be killed. A fault would then also wait for a
 * userfaultfd's handler, which may be one of the held threads.
 */
static long get_locked(struct mm_struct *mm, unsigned long start, unsigned long count,
		       unsigned int flags, enum dump_room room, struct page **pages)
{
	struct vm_area_struct *vma = vma_lookup(mm, start);
	bool is_file = vma && !vma_is_anonymous(vma);
	bool no_reclaim = !is_file && room == DUMP_LITTLE_ROOM;
	/*
	 * Another may have taken the room that was just made. Then the fault goes over the limit, by
	 * no more than that room, where it would have woken the OOM killer.
	 */
	unsigned int before = no_reclaim ? memalloc_noreclaim_save() : 0;
	int locked = 1;
	long got = get_user_pages_remote(mm, start, count, flags, pages,
					 is_file && !userfaultfd_armed(vma) ? &locked : NULL);

	if (no_reclaim)
		memalloc_noreclaim_restore(before);
	if (locked)
		mmap_read_unlock(mm);
	return got;
}

static long get_pages(struct mm_struct *mm, unsigned long start, unsigned long count,
		      unsigned int flags, enum dump_room room, struct page **pages)
{
	long got;

	if (!mmget_not_zero(mm))
		return -ESRCH;
	got = mmap_read_lock_killable(mm) ?: get_locked(mm, start, count, flags, room, pages);
	mmput(mm);
	return got ?: -EFAULT;
}

/*
 * Returns how many of the pages it got, at least one, or an error. Their protection matters only
 * where it does to /proc/PID/mem. Nothing is faulted in before there is room for it.
 */
long dump_pages_get(struct dump_hold *hold, unsigned long start, unsigned long count, bool write,
		    struct page **pages)
{
	unsigned int flags = (dump_may_force ? FOLL_FORCE : 0) | (write ? FOLL_WRITE : 0);
	struct dump_chunk *chunk = dump_plan_find_chunk(&hold->plan, start);
	unsigned long needed;
	enum dump_room room;
	long got;

	count = min(count, PTRS_PER_PTE - pte_index(start));
	got = get_pages(hold->mm, start, count, flags | FOLL_NOFAULT, DUMP_AMPLE_ROOM, pages);
	if (got != -EFAULT)
		return got;

	/* Freeing leaves page tables in place, so a huge page comes only where there was one. */
	needed = write && chunk && chunk->huge ? PTRS_PER_PTE : count;
	room = dump_make_room(hold->mm, 0, needed);
	if (room != DUMP_NO_ROOM && !write && chunk && chunk->swap_cgroup) {
		enum dump_room other = dump_make_room(hold->mm, chunk->swap_cgroup, needed);

		room = min(room, other);
	}
	return room == DUMP_NO_ROOM ? -ENOMEM :
				      get_pages(hold->mm, start, count, flags, room, pages);
}

int dump_pages_read(struct dump_hold *hold, unsigned long address, void *to, size_t size)
{
	while (size) {
		size_t part = min(size, PAGE_SIZE - offset_in_page(address));
		struct page *page;
		long got = dump_pages_get(hold, address & PAGE_MASK, 1, false, &page);

		if (got < 0)
			return got;
		memcpy_from_page(to, page, offset_in_page(address), part);
		put_page(page);
		address += part;
		to += part;
		size -= part;
	}
	return 0;
}

static bool is_past_end_of_file(struct mm_struct *mm, unsigned long address)
{
	struct vm_area_struct *vma;
	bool past;

	if (!mmget_not_zero(mm))
		return false;
	mmap_read_lock(mm);
	vma = vma_lookup(mm, address);
	past = vma && vma->vm_file && !vma_is_anonymous(vma) &&
	       linear_page_index(vma, address) >=
		       DIV_ROUND_UP(i_size_read(file_inode(vma->vm_file)), PAGE_SIZE);
	mmap_read_unlock(mm);
	mmput(mm);
	return past;
}

/*
 * What it leaves of a page is zeros, as the fault made it: only anonymous memory has runs that start
 * or end inside one. @pages is scratch space.
 */
int dump_pages_fill(struct dump_hold *hold, unsigned long start, size_t size, const u8 *data,
		    bool is_code, struct page **pages)
{
	unsigned long end = start + size;

	while (start < end) {
		unsigned long count = PFN_UP(end) - PFN_DOWN(start);
		long got = dump_pages_get(hold, start & PAGE_MASK, count, true, pages), i;

		/* Truncating a file takes its modified pages from a running process too. */
		if (got == -EFAULT && is_past_end_of_file(hold->mm, start))
			return 0;
		if (got < 0)
			return got;
		for (i = 0; i < got; i++) {
			size_t part = min(end - start, PAGE_SIZE - offset_in_page(start));
			void *to = page_address(pages[i]) + offset_in_page(start);

			memcpy(to, data, part);
			if (is_code)
				dump_sync_code(to, part);
			else
				flush_dcache_page(pages[i]);
			set_page_dirty_lock(pages[i]);
			put_page(pages[i]);
			start += part;
			data += part;
		}
	}
	return 0;
}

/* The holder of a userfaultfd can register a held process's area, and a restore couldn't fill it. */
static bool can_free(struct vm_area_struct *vma)
{
	return !(vma->vm_flags & (VM_LOCKED | VM_HUGETLB | VM_PFNMAP)) && !userfaultfd_armed(vma);
}

/*
 * Unlike MADV_DONTNEED from Linux 6.14 on, this leaves empty page tables in place. Without its
 * table, one small page would come back as a huge one.
 */
static void free_range(struct dump_hold *hold, unsigned long start, unsigned long end)
{
	VMA_ITERATOR(iterator, hold->mm, start);
	struct vm_area_struct *vma;

	if (start >= end)
		return;
	mmap_read_lock(hold->mm);
	for_each_vma_range(iterator, vma, end) {
		unsigned long from = max(start, vma->vm_start);

		/* What stays is in the image too: no harm. */
		if (can_free(vma))
			dump_zap(vma, from, min(end, vma->vm_end) - from);
		else
			dump_log(hold->pid, "some pages could not be freed");
	}
	mmap_read_unlock(hold->mm);
	cond_resched();
}

/*
 * Frees what the image has, from an address on. The state changes first: from here on, nothing but
 * that image lets the process go.
 */
void dump_pages_free(struct dump_hold *hold, unsigned long from)
{
	unsigned long limit = dump_is_partial(hold) ? hold->freed.limit : ULONG_MAX;
	struct dump_plan *plan = &hold->plan;
	struct dump_area *area;

	WRITE_ONCE(hold->state, DUMP_DUMPED);
	if (!mmget_not_zero(hold->mm))
		return;
	for (area = plan->areas; area < plan->areas + plan->area_count; area++) {
		unsigned long start = max_t(unsigned long, area->start, from), kept = start, count;
		unsigned long end = min_t(unsigned long, area->end, limit);

		if (area->action == DUMP_SKIP || start >= end)
			continue;
		while ((count = dump_plan_next(plan, DUMP_KEPT, &kept, end))) {
			free_range(hold, start, kept);
			kept += count * PAGE_SIZE;
			start = kept;
		}
		free_range(hold, start, end);
	}
	mmput(hold->mm);
}
