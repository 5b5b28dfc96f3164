// SPDX-License-Identifier: GPL-2.0
/* The NUMA nodes that a fault may take its page from, and their room. */
#include "dump.h"

#include <linux/cpuset.h>
#include <linux/mempolicy.h>

#ifdef CONFIG_PCP_BATCH_SCALE_MAX
#define DUMP_REFILL_SHIFT CONFIG_PCP_BATCH_SCALE_MAX
#else
#define DUMP_REFILL_SHIFT 0
#endif

#ifdef CONFIG_NUMA
/*
 * For a fault that the caller makes in an area: the caller's cpuset counts and not the process's, and
 * so does the caller's policy if the area has none. This follows policy_nodemask(). Returns false if
 * the area's file has the policies, which may differ from page to page. Called under the mmap lock.
 */
bool dump_find_nodes(struct vm_area_struct *vma, nodemask_t *nodes)
{
	struct mempolicy *policy = vma->vm_policy ?: current->mempolicy;
	nodemask_t bound;

	*nodes = node_states[N_MEMORY];
	if (num_node_state(N_MEMORY) == 1)
		return true;
	if (vma->vm_ops && vma->vm_ops->get_policy)
		return false;
	nodes_and(*nodes, *nodes, cpuset_current_mems_allowed);
	if (policy && policy->mode == MPOL_BIND) {
		nodes_and(bound, *nodes, policy->nodes);
		if (!nodes_empty(bound))
			*nodes = bound;
	}
	return !nodes_empty(*nodes);
}
#else
bool dump_find_nodes(struct vm_area_struct *vma, nodemask_t *nodes)
{
	*nodes = node_states[N_MEMORY];
	return true;
}
#endif

static long count_of(pg_data_t *node, enum node_stat_item item)
{
	return max(atomic_long_read(&node->vm_stat[item]), 0L);
}

/* As si_mem_available() counts. The counter of slab is in pages, despite its name. */
static long available_in(pg_data_t *node)
{
	long cache = count_of(node, NR_ACTIVE_FILE) + count_of(node, NR_INACTIVE_FILE);
	long slab = count_of(node, NR_SLAB_RECLAIMABLE_B), free = 0, low = 0;
	struct zone *zone;

	for (zone = node->node_zones; zone < node->node_zones + MAX_NR_ZONES; zone++) {
		free += zone_page_state(zone, NR_FREE_PAGES);
		low += low_wmark_pages(zone);
	}
	return free - (long)node->totalreserve_pages + cache - min(cache / 2, low) + slab -
	       min(slab / 2, low);
}

unsigned long dump_available_pages(const nodemask_t *nodes)
{
	long pages = 0;
	int node;

	if (nodes_subset(node_states[N_MEMORY], *nodes))
		return si_mem_available();
	for_each_node_mask(node, *nodes)
		pages += max(available_in(NODE_DATA(node)), 0L);
	return pages;
}

/* For a fault that may be bound to any one of them. */
unsigned long dump_least_available_pages(const nodemask_t *nodes)
{
	long pages = LONG_MAX;
	int node;

	for_each_node_mask(node, *nodes)
		pages = min(pages, available_in(NODE_DATA(node)));
	return nodes_empty(*nodes) ? 0 : max(pages, 0L);
}

/* Zone by zone, since a drain of all zones is skipped while another is under way. */
void dump_empty_cpu_lists(const nodemask_t *nodes)
{
	int node, index;

	for_each_node_mask(node, *nodes) {
		for (index = 0; index < MAX_NR_ZONES; index++) {
			struct zone *zone = &NODE_DATA(node)->node_zones[index];

			if (populated_zone(zone))
				dump_call(drain_all_pages)(zone);
		}
	}
}

/* The most pages that one allocation moves from a zone to a CPU's list: see nr_pcp_alloc(). */
unsigned long dump_refill_pages(const nodemask_t *nodes)
{
	int node, index, batch = 0;

	for_each_node_mask(node, *nodes) {
		for (index = 0; index < MAX_NR_ZONES; index++)
			batch = max(batch, NODE_DATA(node)->node_zones[index].pageset_batch);
	}
	return (unsigned long)batch << DUMP_REFILL_SHIFT;
}
