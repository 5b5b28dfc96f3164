// SPDX-License-Identifier: GPL-2.0
/*
 * Decides the fate of each page. Only page tables that exist are visited, so a vast reservation
 * costs nothing.
 */
#include "dump.h"

#include <linux/futex.h>
#include <linux/swapops.h>

struct survey {
	struct dump_hold *hold;
	bool include_shared;
	struct dump_chunk *chunk;
	/* In the present area: pages that no file holds, by whether a relative has them too. */
	bool has_own, has_shared;
	/* The last answer of is_pinned(), which is slow for a large folio. */
	struct folio *folio;
	bool pinned;
};

/*
 * A reference that no page table explains may be a device's, or that of direct I/O under way. Other
 * users come and go, and the few pages that they are caught with just stay.
 */
static bool is_pinned(struct survey *survey, struct folio *folio)
{
	if (folio != survey->folio) {
		int expected = dump_folio_mapcount(folio) +
			       (folio_test_swapcache(folio) ? folio_nr_pages(folio) : 0);

		survey->folio = folio;
		survey->pinned = folio_maybe_dma_pinned(folio) || folio_ref_count(folio) > expected;
	}
	return survey->pinned;
}

static void note_private(struct survey *survey, unsigned long address, bool shared, bool pinned)
{
	bool left_to_relative = shared && !survey->include_shared;

	survey->has_shared |= left_to_relative;
	survey->has_own |= !left_to_relative;
	dump_decide(survey->chunk, address, left_to_relative || pinned ? DUMP_KEPT : DUMP_SAVED);
}

static void note_page(struct survey *survey, unsigned long address, struct page *page)
{
	if (PageAnon(page))
		note_private(survey, address, page_mapcount(page) > 1,
			     is_pinned(survey, page_folio(page)));
}

static int visit_pte(pte_t *pte, unsigned long address, unsigned long next, struct mm_walk *walk)
{
	struct survey *survey = walk->private;
	pte_t entry = ptep_get(pte);

	if (pte_none(entry))
		return 0;
	if (!pte_present(entry)) {
		swp_entry_t swap = pte_to_swp_entry(entry);

		if (non_swap_entry(swap)) {
			/* Being migrated, on a device, poisoned, or a marker. */
			dump_decide(survey->chunk, address, DUMP_KEPT);
		} else {
			survey->chunk->swapped = true;
			note_private(survey, address, dump_call(swp_swapcount)(swap) > 1, false);
		}
	} else if (!pte_special(entry)) {
		note_page(survey, address, pte_page(entry));
	} else if (!vma_is_anonymous(walk->vma)) {
		/* KSM put the zero page here: the file's page would come back in its place. */
		dump_decide(survey->chunk, address, DUMP_KEPT);
	}
	return 0;
}

static int visit_pmd(pmd_t *pmd, unsigned long address, unsigned long end, struct mm_walk *walk)
{
	struct survey *survey = walk->private;
	spinlock_t *lock;

	cond_resched();
	if (fatal_signal_pending(current))
		return -EINTR;
	survey->folio = NULL;
	survey->chunk = dump_plan_chunk(&survey->hold->plan, address);
	if (!survey->chunk)
		return -ENOMEM;

	/* Left to the walker, a huge page would be split. */
	lock = pmd_lock(walk->mm, pmd);
	if (is_swap_pmd(*pmd) || pmd_trans_huge(*pmd)) {
		walk->action = ACTION_CONTINUE;
		for (; address < end; address += PAGE_SIZE) {
			if (is_swap_pmd(*pmd))
				dump_decide(survey->chunk, address, DUMP_KEPT);
			else
				note_page(survey, address, pmd_page(*pmd) + pte_index(address));
		}
	}
	spin_unlock(lock);
	return 0;
}

static int survey_area(struct survey *survey, struct dump_area *area, struct vm_area_struct *vma)
{
	static const struct mm_walk_ops visitors = { .pmd_entry = visit_pmd,
						     .pte_entry = visit_pte };
	int err;

	if (area->action == DUMP_SKIP || (area->flags & DUMP_AREA_SHARED))
		return 0;
	survey->has_own = survey->has_shared = false;
	err = dump_call(walk_page_range)(vma->vm_mm, area->start, area->end, &visitors, survey);
	if (err || !(survey->has_own || survey->has_shared))
		return err;

	/* Pages can be written back only where mprotect() could allow it. */
	if (!(vma->vm_flags & VM_MAYREAD) || !(vma->vm_flags & VM_MAYWRITE))
		area->reason = DUMP_SEALED;
	else if (!survey->has_own)
		area->reason = DUMP_SHARED_WITH_RELATIVE;
	area->action = area->reason ? DUMP_SKIP : DUMP_SAVE;
	return 0;
}

/* Called under the mmap lock. */
static int survey_areas(struct dump_hold *hold, bool include_shared, char *scratch)
{
	struct survey survey = { .hold = hold, .include_shared = include_shared };
	struct dump_plan *plan = &hold->plan;
	VMA_ITERATOR(iterator, hold->mm, 0);
	struct vm_area_struct *vma;

	if (hold->mm->map_count > DUMP_MAX_AREAS)
		return dump_fail(hold->pid, -E2BIG, "it has more areas than an image can list");
	plan->areas = kvcalloc(hold->mm->map_count, sizeof(*plan->areas), DUMP_GFP);
	if (!plan->areas)
		return -ENOMEM;
	for_each_vma(iterator, vma) {
		struct dump_area *area = &plan->areas[plan->area_count++];
		int err;

		dump_area_describe(area, vma, scratch);
		plan->table_bytes += ALIGN(sizeof(*area) + area->name_length, 8);
		err = survey_area(&survey, area, vma);
		if (err)
			return err;
		cond_resched();
	}
	return 0;
}

/* What the kernel reads while the process is dumped: for ps, and when it is killed. */
static void keep_kernel_pages(struct dump_hold *hold)
{
	struct dump_thread *thread;
	unsigned long tid;

	dump_plan_keep(&hold->plan, hold->mm->arg_start, hold->mm->arg_end);
	dump_plan_keep(&hold->plan, hold->mm->env_start, hold->mm->env_end);
	xa_for_each(&hold->threads, tid, thread) {
		if (thread->robust_list)
			dump_plan_keep(&hold->plan, thread->robust_list,
				       thread->robust_list + sizeof(struct robust_list_head));
	}
}

int dump_plan_make(struct dump_hold *hold, bool include_shared)
{
	char *scratch = kvmalloc(DUMP_AREA_SCRATCH, DUMP_GFP);
	struct dump_chunk *chunk;
	unsigned long index;
	int err = -ESRCH;

	if (!scratch)
		return -ENOMEM;
	/* Pages on their way to an LRU list would look pinned. */
	dump_call(lru_add_drain_all)();
	if (mmget_not_zero(hold->mm)) {
		err = mmap_read_lock_killable(hold->mm);
		if (!err) {
			err = survey_areas(hold, include_shared, scratch);
			mmap_read_unlock(hold->mm);
		}
		mmput(hold->mm);
	}
	kvfree(scratch);
	if (err)
		return err;

	keep_kernel_pages(hold);
	xa_for_each(&hold->plan.chunks, index, chunk)
		hold->plan.saved_pages += bitmap_weight(chunk->fates[DUMP_SAVED], PTRS_PER_PTE);
	return 0;
}
