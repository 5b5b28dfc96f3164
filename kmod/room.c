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
/* The most that a fault reads from swap on either side of its page: see SWAP_RA_ORDER_CEILING. */
#define READ_AHEAD	(32 * PAGE_SIZE)

/* The freed pages that must go to some nodes. */
struct demand {
	nodemask_t nodes;
	unsigned long pages;
};

static bool could_hold(const nodemask_t *nodes, unsigned long pages)
{
	unsigned long counted = dump_available_pages(nodes) + get_nr_swap_pages();

	return pages <= counted || pages - counted <= dump_spare_arc_pages();
}

/*
 * Adds each confined area to the demand of its first node, and returns the freed pages of all areas.
 * Called under the mmap lock.
 */
static unsigned long count_demands(struct dump_hold *hold, struct demand *demands)
{
	VMA_ITERATOR(iterator, hold->mm, 0);
	struct vm_area_struct *vma;
	unsigned long total = 0;
	nodemask_t nodes;

	for_each_vma(iterator, vma) {
		unsigned long end = min(vma->vm_end, dump_freed_limit(hold));
		unsigned long pages = dump_plan_count(&hold->plan, vma->vm_start, end);

		total += pages;
		if (pages && dump_find_nodes(vma, &nodes) &&
		    !nodes_subset(node_states[N_MEMORY], nodes)) {
			struct demand *demand = &demands[first_node(nodes)];

			nodes_or(demand->nodes, demand->nodes, nodes);
			demand->pages += pages;
		}
	}
	return total;
}

/* In doubt it says yes, and leaves the answer to the check before each fault. */
static bool nodes_could_hold(struct dump_hold *hold, unsigned long image_pages)
{
	struct demand *demands = kvcalloc(nr_node_ids, sizeof(*demands), DUMP_GFP);
	unsigned long freed = 0, zeros;
	bool fits = true;
	int node;

	if (demands && mmget_not_zero(hold->mm)) {
		if (!mmap_read_lock_killable(hold->mm)) {
			freed = count_demands(hold, demands);
			mmap_read_unlock(hold->mm);
		}
		mmput(hold->mm);
	}
	/* Pages of zeros don't come back, and any area may have had them. */
	zeros = freed - min(freed, image_pages);
	for (node = 0; freed && fits && node < nr_node_ids; node++) {
		if (demands[node].pages > zeros)
			fits = could_hold(&demands[node].nodes, demands[node].pages - zeros);
	}
	kvfree(demands);
	return fits;
}

/* Spares the neighbours a restore that is sure to fail, since it fills their memory first. */
bool dump_could_fit(struct dump_hold *hold)
{
	unsigned long pages = hold->end.pages / DUMP_PAGE_PARTS;

	return could_hold(&node_states[N_MEMORY], pages) &&
	       (num_node_state(N_MEMORY) == 1 || nodes_could_hold(hold, pages));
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

/* Going over memory.high kills nobody, and no caller could override a refusal here. */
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

struct payer_search {
	unsigned short own, after, found;
};

static int skip_huge(pmd_t *pmd, unsigned long address, unsigned long end, struct mm_walk *walk)
{
	pmd_t entry = READ_ONCE(*pmd);

	if (!pmd_present(entry) || pmd_trans_huge(entry))
		walk->action = ACTION_CONTINUE;
	return 0;
}

static int note_payer(pte_t *pte, unsigned long address, unsigned long next, struct mm_walk *walk)
{
	struct payer_search *search = walk->private;
	pte_t entry = ptep_get(pte);
	unsigned short id;

	if (pte_none(entry) || pte_present(entry) || !softleaf_is_swap(softleaf_from_pte(entry)))
		return 0;
	id = dump_swap_cgroup_id(softleaf_from_pte(entry));
	if (id != search->own && id > search->after && (!search->found || id < search->found))
		search->found = id;
	return 0;
}

/*
 * A swapped page is charged to the cgroup that it was swapped out of, which the process may have left.
 * Returns the next id of one that it has left, among these pages and those read ahead, or 0.
 */
static unsigned short next_payer(struct vm_area_struct *vma, unsigned long start,
				 unsigned long pages, unsigned short after)
{
	static const struct mm_walk_ops visitors = { .pmd_entry = skip_huge,
						     .pte_entry = note_payer };
	unsigned long end = min(start + pages * PAGE_SIZE + READ_AHEAD, vma->vm_end);
	struct mem_cgroup *own = get_mem_cgroup_from_mm(vma->vm_mm);
	struct payer_search search = { .after = after };

	if (!own)
		return 0;
	search.own = mem_cgroup_private_id(own);
	mem_cgroup_put(own);
	start -= min(start - vma->vm_start, READ_AHEAD);
	dump_call(walk_page_range)(vma->vm_mm, start, end, &visitors, &search);
	return search.found;
}
#else
#define cgroup_has_room(memcg, pages) true
#define charge(folio, memcg) 0
#define charged_cgroup(mm, swap_cgroup) NULL
#define next_payer(vma, start, pages, after) 0
#endif

/*
 * Allocating makes the kernel reclaim; freeing leaves that room to the faults that follow. The pages
 * come from the nodes that a fault at @address would use. Returns how many it got.
 */
static unsigned long try_allocating(struct vm_area_struct *vma, unsigned long address,
				    struct mem_cgroup *memcg, unsigned long pages)
{
	struct page *page, *next;
	unsigned long got = 0;
	LIST_HEAD(taken);

	for (; got < pages && (page = alloc_page_vma(PROBE_GFP, vma, address)); got++) {
		list_add(&page->lru, &taken);
		if (charge(page_folio(page), memcg))
			break;
	}
	list_for_each_entry_safe(page, next, &taken, lru) {
		list_del(&page->lru);
		put_page(page);
	}
	return got;
}

/* Reclaimed dentries and inodes are freed only after an RCU grace period, and reclaim doesn't wait. */
static bool can_allocate(struct vm_area_struct *vma, unsigned long address,
			 struct mem_cgroup *memcg, unsigned long pages)
{
	unsigned long got = try_allocating(vma, address, memcg, pages), before;

	while (got < pages && !fatal_signal_pending(current)) {
		rcu_barrier();
		before = got;
		got = try_allocating(vma, address, memcg, pages);
		if (got <= before)
			break;
	}
	return got == pages;
}

/*
 * No watermark counts the pages on a CPU's list, and a fault wakes the OOM killer without looking
 * there. So the lists are emptied last, and there must be room to refill one for the faults that follow,
 * and one for whoever faults next.
 */
static bool nodes_can_give(struct vm_area_struct *vma, unsigned long address,
			   const nodemask_t *nodes, unsigned long pages)
{
	bool can = can_allocate(vma, address, NULL, pages + 2 * dump_refill_pages(nodes));

	dump_empty_cpu_lists(nodes);
	return can;
}

/* @payer is 0 for the process's own cgroup. */
static enum dump_room make_room_in(struct vm_area_struct *vma, unsigned long start,
				   unsigned long pages, unsigned short payer)
{
	struct mem_cgroup *memcg = charged_cgroup(vma->vm_mm, payer);
	enum dump_room room = DUMP_NO_ROOM;
	nodemask_t nodes;
	unsigned long available = dump_find_nodes(vma, &nodes) ? dump_available_pages(&nodes) :
								 dump_least_available_pages(&nodes);
	bool nodes_have_room = available >= pages + AMPLE_PAGES;

	if (nodes_have_room && cgroup_has_room(memcg, pages + AMPLE_PAGES))
		room = DUMP_AMPLE_ROOM;
	else if ((cgroup_has_room(memcg, pages + SLACK_PAGES) ||
		  can_allocate(vma, start, memcg, pages + SLACK_PAGES)) &&
		 (nodes_have_room || nodes_can_give(vma, start, &nodes, pages + SLACK_PAGES)))
		room = DUMP_LITTLE_ROOM;
	mem_cgroup_put(memcg);
	return room;
}

/* For faults from @start on, within the area. Called under the mmap lock. */
enum dump_room dump_make_room(struct vm_area_struct *vma, unsigned long start, unsigned long pages,
			      bool swaps_in)
{
	enum dump_room room = make_room_in(vma, start, pages, 0), other;
	unsigned short payer = 0;

	while (swaps_in && room != DUMP_NO_ROOM && (payer = next_payer(vma, start, pages, payer))) {
		other = make_room_in(vma, start, pages, payer);
		room = min(room, other);
	}
	return room;
}
