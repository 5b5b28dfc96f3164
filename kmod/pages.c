// SPDX-License-Identifier: GPL-2.0
/* Takes pages from the target, and gives them back. */
#include "dump.h"

#include <linux/highmem.h>
#include <linux/mman.h>
#include <linux/pagemap.h>

/*
 * Returns how many of the pages it got, at least one, or an error. Their protection doesn't matter.
 */
long dump_pages_get(struct mm_struct *mm, unsigned long start, unsigned long count, bool write,
		    struct page **pages)
{
	long got;

	if (!mmget_not_zero(mm))
		return -ESRCH;
	got = mmap_read_lock_killable(mm);
	if (!got) {
		got = get_user_pages_remote(mm, start, count, FOLL_FORCE | (write ? FOLL_WRITE : 0),
					    pages, NULL);
		mmap_read_unlock(mm);
	}
	mmput(mm);
	return got ?: -EFAULT;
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
 * Freeing leaves the page tables in place, so a fault brings a huge page only where there was one.
 * @pages is scratch space.
 */
int dump_pages_fill(struct mm_struct *mm, unsigned long start, unsigned long count, const u8 *data,
		    struct page **pages)
{
	while (count) {
		long got = dump_pages_get(mm, start, count, true, pages), i;

		/* Truncating a file takes its modified pages from a running process too. */
		if (got == -EFAULT && is_past_end_of_file(mm, start))
			return 0;
		if (got < 0)
			return got;
		for (i = 0; i < got; i++, data += PAGE_SIZE) {
			copy_page(page_address(pages[i]), (void *)data);
			set_page_dirty_lock(pages[i]);
			put_page(pages[i]);
		}
		start += got * PAGE_SIZE;
		count -= got;
	}
	return 0;
}

/* A range that can't be freed keeps pages that the image has too: no harm. */
static void free_range(struct dump_hold *hold, unsigned long start, unsigned long end)
{
	if (start < end && dump_call(do_madvise)(hold->mm, start, end - start, MADV_DONTNEED))
		dump_log(hold->pid, "some pages could not be freed");
	cond_resched();
}

void dump_pages_free(struct dump_hold *hold)
{
	struct dump_plan *plan = &hold->plan;
	struct dump_area *area;

	if (!mmget_not_zero(hold->mm))
		return;
	for (area = plan->areas; area < plan->areas + plan->area_count; area++) {
		unsigned long start = area->start, kept = start, count;

		if (area->action == DUMP_SKIP)
			continue;
		while ((count = dump_plan_next(plan, DUMP_KEPT, &kept, area->end))) {
			free_range(hold, start, kept);
			kept += count * PAGE_SIZE;
			start = kept;
		}
		free_range(hold, start, area->end);
	}
	mmput(hold->mm);
}
