// SPDX-License-Identifier: GPL-2.0
/*
 * A fault that finds no memory wakes the OOM killer, which would pick the target. So ask first, in
 * a way that can fail.
 */
#include "dump.h"

#include <linux/sizes.h>

/* For page tables, read-ahead and folios of several pages, and for the process to start on. */
#define SLACK_PAGES	(SZ_1M >> PAGE_SHIFT)
/* More than others are likely to take between a look at the counters and the fault. */
#define AMPLE_PAGES	(SZ_32M >> PAGE_SHIFT)
#define PROBE_GFP	(GFP_HIGHUSER_MOVABLE | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

bool dump_could_fit(unsigned long pages)
{
	unsigned long counted = si_mem_available() + get_nr_swap_pages();

	return pages <= counted || pages - counted <= dump_spare_arc_pages();
}

#ifdef CONFIG_MEMCG
static bool is_under_limit(struct page_counter *counter, unsigned long pages)
{
	for (; counter; counter = counter->parent) {
		if (page_counter_read(counter) + pages > READ_ONCE(counter->max))
			return false;
	}
	return true;
}

static bool cgroup_has_room(struct mem_cgroup *memcg, unsigned long pages)
{
	if (!memcg)
		return true;
	/* Cgroup v1 has a second limit, on memory and swap together. */
	if (!cgroup_subsys_on_dfl(memory_cgrp_subsys) && !is_under_limit(&memcg->memsw, pages))
		return false;
	return is_under_limit(&memcg->memory, pages);
}

/* As a process's own page is: cgroup.memory=nokmem leaves the kernel's pages uncounted. */
static int charge(struct folio *folio, struct mem_cgroup *memcg)
{
	struct mem_cgroup *own = set_active_memcg(memcg);
	int err = memcg ? dump_call(__mem_cgroup_charge)(folio, NULL, PROBE_GFP) : 0;

	set_active_memcg(own);
	return err;
}

/* With a reference. It follows mem_cgroup_swapin_charge_folio(). */
static struct mem_cgroup *charged_cgroup(struct mm_struct *mm, unsigned short swap_cgroup)
{
	struct mem_cgroup *memcg;

	rcu_read_lock();
	memcg = swap_cgroup ? dump_cgroup_from_id(swap_cgroup) : NULL;
	if (memcg && !css_tryget_online(&memcg->css))
		memcg = NULL;
	rcu_read_unlock();
	return memcg ?: get_mem_cgroup_from_mm(mm);
}

/* The id of the cgroup that pays for swapping a page in, or 0 if that is the process's own. */
unsigned short dump_swap_cgroup(struct mm_struct *mm, swp_entry_t swap)
{
	struct mem_cgroup *own = get_mem_cgroup_from_mm(mm);
	unsigned short id = own ? dump_swap_cgroup_id(swap) : 0;

	if (own && id == mem_cgroup_private_id(own))
		id = 0;
	mem_cgroup_put(own);
	return id;
}
#else
#define cgroup_has_room(memcg, pages) true
#define charge(folio, memcg) 0
#define charged_cgroup(mm, swap_cgroup) NULL

unsigned short dump_swap_cgroup(struct mm_struct *mm, swp_entry_t swap)
{
	return 0;
}
#endif

/* Allocating makes the kernel reclaim; freeing leaves that room to the faults that follow. */
static bool can_allocate(struct mem_cgroup *memcg, unsigned long pages)
{
	struct folio *folio, *next;
	LIST_HEAD(taken);

	for (; pages && (folio = folio_alloc(PROBE_GFP, 0)); pages--) {
		list_add(&folio->lru, &taken);
		if (charge(folio, memcg))
			break;
	}
	list_for_each_entry_safe(folio, next, &taken, lru) {
		list_del(&folio->lru);
		folio_put(folio);
	}
	return !pages;
}

/* @swap_cgroup is 0, or what dump_swap_cgroup() gave for the pages. */
enum dump_room dump_make_room(struct mm_struct *mm, unsigned short swap_cgroup, unsigned long pages)
{
	struct mem_cgroup *memcg = charged_cgroup(mm, swap_cgroup);
	bool machine_has_room = si_mem_available() >= pages + AMPLE_PAGES;
	enum dump_room room = DUMP_NO_ROOM;

	if (machine_has_room && cgroup_has_room(memcg, pages + AMPLE_PAGES))
		room = DUMP_AMPLE_ROOM;
	else if ((machine_has_room && cgroup_has_room(memcg, pages + SLACK_PAGES)) ||
		 can_allocate(memcg, pages + SLACK_PAGES))
		room = DUMP_LITTLE_ROOM;
	mem_cgroup_put(memcg);
	return room;
}
