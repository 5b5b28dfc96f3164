// SPDX-License-Identifier: GPL-2.0
/*
 * A fault that finds no memory wakes the OOM killer, which would pick the target. So ask first, in
 * a way that can fail.
 */
#include "dump.h"

#include <linux/memcontrol.h>
#include <linux/sizes.h>

/* For page tables, and for charges that others make meanwhile. */
#define SLACK_PAGES	64
#define COMFORT_PAGES	(SZ_32M >> PAGE_SHIFT)

bool dump_could_fit(unsigned long pages)
{
	return pages <= si_mem_available() + get_nr_swap_pages();
}

static bool is_tight(struct mem_cgroup *memcg, unsigned long pages)
{
#ifdef CONFIG_MEMCG
	struct page_counter *counter;

	for (counter = memcg ? &memcg->memory : NULL; counter; counter = counter->parent) {
		if (page_counter_read(counter) + pages > READ_ONCE(counter->max))
			return true;
	}
#endif
	return si_mem_available() < pages;
}

/* Allocating makes the kernel reclaim; freeing leaves that room to the faults that follow. */
static int try_to_allocate(struct mem_cgroup *memcg, unsigned long pages)
{
	struct mem_cgroup *own = set_active_memcg(memcg);
	struct page *page, *next;
	LIST_HEAD(taken);

	for (; pages && (page = alloc_page(DUMP_GFP)); pages--)
		list_add(&page->lru, &taken);
	set_active_memcg(own);
	list_for_each_entry_safe(page, next, &taken, lru) {
		list_del(&page->lru);
		__free_page(page);
	}
	return pages ? -ENOMEM : 0;
}

int dump_make_room(struct mm_struct *mm, unsigned long pages)
{
	struct mem_cgroup *memcg = get_mem_cgroup_from_mm(mm);
	int err = is_tight(memcg, pages + COMFORT_PAGES) ?
			  try_to_allocate(memcg, pages + SLACK_PAGES) :
			  0;

	mem_cgroup_put(memcg);
	return err;
}
