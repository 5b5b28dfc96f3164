// SPDX-License-Identifier: GPL-2.0
/* What a dump does with each page: two bits, kept for each page table that exists. */
#include "dump.h"

#include <linux/sizes.h>

#define CUT_PAGES (SZ_2M >> PAGE_SHIFT)

void dump_plan_set(struct dump_chunk *chunk, unsigned long address, enum dump_page_action action)
{
	__assign_bit(pte_index(address), chunk->pages[DUMP_SAVED], action == DUMP_SAVED);
	__assign_bit(pte_index(address), chunk->pages[DUMP_KEPT], action == DUMP_KEPT);
}

struct dump_chunk *dump_plan_find_chunk(struct dump_plan *plan, unsigned long address)
{
	return xa_load(&plan->chunks, address >> PMD_SHIFT);
}

struct dump_chunk *dump_plan_chunk(struct dump_plan *plan, unsigned long address)
{
	struct dump_chunk *chunk = dump_plan_find_chunk(plan, address);

	if (chunk)
		return chunk;
	chunk = kzalloc(sizeof(*chunk), DUMP_GFP);
	if (chunk && xa_insert(&plan->chunks, address >> PMD_SHIFT, chunk, DUMP_GFP)) {
		kfree(chunk);
		return NULL;
	}
	return chunk;
}

void dump_plan_keep(struct dump_plan *plan, unsigned long start, unsigned long end)
{
	unsigned long count;

	start = dump_untag(start) & PAGE_MASK;
	end = dump_untag(end);
	while ((count = dump_plan_next(plan, DUMP_SAVED, &start, PAGE_ALIGN(end)))) {
		for (; count--; start += PAGE_SIZE)
			dump_plan_set(dump_plan_find_chunk(plan, start), start, DUMP_KEPT);
		cond_resched();
	}
}

/* The saved pages in a range. */
unsigned long dump_plan_count(struct dump_plan *plan, unsigned long start, unsigned long end)
{
	unsigned long total = 0, count;

	while ((count = dump_plan_next(plan, DUMP_SAVED, &start, end))) {
		total += count;
		start += count * PAGE_SIZE;
		cond_resched();
	}
	return total;
}

void dump_plan_destroy(struct dump_plan *plan)
{
	struct dump_chunk *chunk;
	unsigned long index;

	xa_for_each(&plan->chunks, index, chunk)
		kfree(chunk);
	xa_destroy(&plan->chunks);
	kvfree(plan->areas);
}

/*
 * Moves @start up to the next run of pages with this action, and returns how many they are, or 0 if
 * there are none before @end. A run never crosses a page table's edge.
 */
unsigned long dump_plan_next(struct dump_plan *plan, enum dump_page_action action,
			     unsigned long *start, unsigned long end)
{
	struct dump_chunk *chunk;
	unsigned long index;

	if (*start >= end)
		return 0;
	xa_for_each_range(&plan->chunks, index, chunk, *start >> PMD_SHIFT,
			  (end - 1) >> PMD_SHIFT) {
		unsigned long base = index << PMD_SHIFT;
		unsigned long limit = (min(end, base + PMD_SIZE) - base) >> PAGE_SHIFT;
		unsigned long first =
			find_next_bit(chunk->pages[action], limit, pte_index(max(*start, base)));

		if (first < limit) {
			*start = base + (first << PAGE_SHIFT);
			return find_next_zero_bit(chunk->pages[action], limit, first) - first;
		}
	}
	return 0;
}

/* Among a chunk's first pages. */
static unsigned int count_saved(struct dump_chunk *chunk, unsigned int pages)
{
	return bitmap_weight(chunk->pages[DUMP_SAVED], pages);
}

/*
 * Returns the end of the segment that starts at @from and has @pages, or a few more: both ends are
 * multiples of 2 MiB, and not inside a huge page, since part of one gives nothing back. The last has
 * no end.
 */
unsigned long dump_plan_cut(struct dump_plan *plan, unsigned long from, unsigned long pages,
			    unsigned long *remaining_pages)
{
	unsigned long index, taken = 0, limit = from;
	struct dump_chunk *chunk;

	*remaining_pages = 0;
	xa_for_each_start(&plan->chunks, index, chunk, from >> PMD_SHIFT) {
		unsigned long base = index << PMD_SHIFT;
		unsigned int step = chunk->huge ? PTRS_PER_PTE : CUT_PAGES, first;

		for (first = pte_index(max(from, base)); first < PTRS_PER_PTE; first += step) {
			unsigned int count = count_saved(chunk, first + step) - count_saved(chunk, first);

			if (taken < pages) {
				taken += count;
				limit = base + (first + step) * PAGE_SIZE;
			} else {
				*remaining_pages += count;
			}
		}
		cond_resched();
	}
	return *remaining_pages ? limit : ULONG_MAX;
}
