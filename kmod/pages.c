// SPDX-License-Identifier: GPL-2.0
/* Takes pages from the target, and gives them back. */
#include "dump.h"

#include <linux/highmem.h>
#include <linux/pagemap.h>
#include <linux/sizes.h>
#include <linux/userfaultfd_k.h>

/*
 * Each may take a page of cache beside its copy, and the allocator takes more in batches. So few that
 * the slack in room.c covers all that.
 */
#define FILE_PAGES_AT_ONCE DIV_ROUND_UP(SZ_128K, PAGE_SIZE)

/* Nothing is faulted in before there is room for it. Called under the mmap lock, which it may drop. */
static long fault_in(struct dump_hold *hold, unsigned long start, unsigned long count,
		     unsigned int flags, struct page **pages, int *locked)
{
	struct dump_chunk *chunk = dump_plan_find_chunk(&hold->plan, start);
	struct vm_area_struct *vma = vma_lookup(hold->mm, start);
	bool write = flags & FOLL_WRITE, is_file, no_reclaim;
	enum dump_room room;
	unsigned int before;
	long got;

	if (!vma)
		return -EFAULT;
	is_file = !vma_is_anonymous(vma);
	count = min(count, (vma->vm_end - start) >> PAGE_SHIFT);
	if (is_file)
		count = min(count, FILE_PAGES_AT_ONCE);
	/* Freeing leaves page tables in place, so a huge page comes only where there was one. */
	room = dump_make_room(vma, start, write && chunk && chunk->huge ? PTRS_PER_PTE : count,
			      !write);
	if (room == DUMP_NO_ROOM)
		return -ENOMEM;

	/*
	 * Another may have taken the room that was just made. Then the fault goes over the limit, by
	 * no more than that room, where it would have woken the OOM killer.
	 */
	no_reclaim = !is_file && room == DUMP_LITTLE_ROOM;
	before = no_reclaim ? memalloc_noreclaim_save() : 0;
	/*
	 * With @locked, a wait for a file's page can be killed. A fault would then also wait for a
	 * userfaultfd's handler, which may be one of the held threads.
	 */
	got = get_user_pages_remote(hold->mm, start, count, flags, pages,
				    is_file && !userfaultfd_armed(vma) ? locked : NULL);
	if (no_reclaim)
		memalloc_noreclaim_restore(before);
	return got;
}

/*
 * Returns how many of the pages it got, at least one, or an error. Their protection matters only
 * where it does to /proc/PID/mem.
 */
long dump_pages_get(struct dump_hold *hold, unsigned long start, unsigned long count, bool write,
		    struct page **pages)
{
	unsigned int flags = (dump_may_force ? FOLL_FORCE : 0) | (write ? FOLL_WRITE : 0);
	struct mm_struct *mm = hold->mm;
	int locked = 1;
	long got;

	if (!mmget_not_zero(mm))
		return -ESRCH;
	count = min(count, PTRS_PER_PTE - pte_index(start));
	got = mmap_read_lock_killable(mm);
	if (!got) {
		got = get_user_pages_remote(mm, start, count, flags | FOLL_NOFAULT, pages, NULL);
		if (!got || got == -EFAULT)
			got = fault_in(hold, start, count, flags, pages, &locked);
		if (locked)
			mmap_read_unlock(mm);
	}
	mmput(mm);
	return got ?: -EFAULT;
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

static int fill_range(struct dump_hold *hold, unsigned long start, unsigned long end,
		      const u8 *data, bool is_code, struct page **pages)
{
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

/*
 * Passes over the pages that could not be freed. What it leaves of a page is zeros, as the fault made
 * it: only anonymous memory has runs that start or end inside one. @pages is scratch space.
 */
int dump_pages_fill(struct dump_hold *hold, unsigned long start, size_t size, const u8 *data,
		    bool is_code, struct page **pages)
{
	unsigned long end = start + size, from = start;
	int err = 0;

	while (from < end && !err) {
		unsigned long kept = from & PAGE_MASK;
		unsigned long count = dump_plan_next(&hold->plan, DUMP_KEPT, &kept, PAGE_ALIGN(end));

		if (!count)
			kept = end;
		err = fill_range(hold, from, kept, data + (from - start), is_code, pages);
		from = kept + count * PAGE_SIZE;
	}
	return err;
}

/*
 * The holder of a userfaultfd can register a held process's area, and a restore couldn't fill it. So
 * its pages stay, and no image is written over them. But what a failed restore has filled must go.
 */
static void keep_or_take_back(struct dump_plan *plan, struct vm_area_struct *vma,
			      unsigned long start, unsigned long end, bool takes_back)
{
	unsigned long count;

	for (; (count = dump_plan_next(plan, DUMP_SAVED, &start, end)); start += count * PAGE_SIZE) {
		if (takes_back)
			dump_zap(vma, start, count * PAGE_SIZE);
		else
			bitmap_set(dump_plan_find_chunk(plan, start)->pages[DUMP_KEPT],
				   pte_index(start), count);
		cond_resched();
	}
}

/*
 * Unlike MADV_DONTNEED from Linux 6.14 on, this leaves empty page tables in place. Without its
 * table, one small page would come back as a huge one.
 */
static void free_range(struct dump_hold *hold, unsigned long start, unsigned long end,
		       bool takes_back)
{
	VMA_ITERATOR(iterator, hold->mm, start);
	struct vm_area_struct *vma;

	if (start >= end)
		return;
	mmap_read_lock(hold->mm);
	for_each_vma_range(iterator, vma, end) {
		unsigned long from = max(start, vma->vm_start), to = min(end, vma->vm_end);
		bool is_fixed = vma->vm_flags & (VM_LOCKED | VM_HUGETLB | VM_PFNMAP);

		if (!is_fixed && !userfaultfd_armed(vma)) {
			dump_zap(vma, from, to - from);
			continue;
		}
		keep_or_take_back(&hold->plan, vma, from, to, takes_back && !is_fixed);
		if (!takes_back)
			dump_log(hold->pid, "some pages could not be freed");
	}
	mmap_read_unlock(hold->mm);
	cond_resched();
}

static void free_areas(struct dump_hold *hold, unsigned long from, bool takes_back)
{
	struct dump_plan *plan = &hold->plan;
	struct dump_area *area;

	if (!mmget_not_zero(hold->mm))
		return;
	for (area = plan->areas; area < plan->areas + plan->area_count; area++) {
		unsigned long start = max_t(unsigned long, area->start, from), kept = start, count;
		unsigned long end = min_t(unsigned long, area->end, dump_freed_limit(hold));

		if (area->action == DUMP_SKIP || start >= end)
			continue;
		while ((count = dump_plan_next(plan, DUMP_KEPT, &kept, end))) {
			free_range(hold, start, kept, takes_back);
			kept += count * PAGE_SIZE;
			start = kept;
		}
		free_range(hold, start, end, takes_back);
	}
	mmput(hold->mm);
}

/*
 * Frees what the image has, from an address on. The state changes first: from here on, nothing but
 * that image lets the process go.
 */
void dump_pages_free(struct dump_hold *hold, unsigned long from)
{
	WRITE_ONCE(hold->state, DUMP_DUMPED);
	free_areas(hold, from, false);
}

/* Frees what an unfinished restore has filled. */
void dump_pages_take_back(struct dump_hold *hold)
{
	free_areas(hold, 0, true);
}
