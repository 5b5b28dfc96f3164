// SPDX-License-Identifier: GPL-2.0
/*
 * Decides what a dump does with each page. Only page tables that exist are visited, so a vast
 * reservation costs nothing.
 */
#include "dump.h"

struct scan {
	struct dump_hold *hold;
	bool include_shared;
	struct dump_own_file_systems own;
	char scratch[DUMP_AREA_SCRATCH];
	/* The inodes of the files whose code is patched. */
	struct xarray patched;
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
static bool has_other_users(struct folio *folio, int own_references)
{
	int expected = own_references + dump_folio_mapcount(folio) +
		       (folio_test_swapcache(folio) ? folio_nr_pages(folio) : 0);

	return folio_maybe_dma_pinned(folio) || folio_ref_count(folio) > expected;
}

static bool is_pinned(struct scan *scan, struct folio *folio)
{
	if (folio != scan->folio) {
		scan->folio = folio;
		scan->pinned = has_other_users(folio, 0);
	}
	return scan->pinned;
}

/*
 * Reclaim unmaps a page that I/O holds a plain reference to, and then fails to drop it from the swap
 * cache. The page table's lock keeps the entry, and so its device, in use.
 */
static bool is_pinned_in_swap(swp_entry_t swap)
{
	struct folio *folio = dump_swap_cache_folio(swap);
	bool pinned;

	if (IS_ERR_OR_NULL(folio))
		return false;
	pinned = has_other_users(folio, 1);
	folio_put(folio);
	return pinned;
}

static void note_private(struct scan *scan, unsigned long address, bool shared, bool pinned)
{
	bool left_to_relative = shared && !scan->include_shared;

	scan->has_shared |= left_to_relative;
	scan->has_own |= !left_to_relative;
	dump_plan_set(scan->chunk, address, left_to_relative || pinned ? DUMP_KEPT : DUMP_SAVED);
}

/* Given up with MADV_FREE, and not written since: reclaim would drop it on the same evidence. */
static bool is_given_up(struct folio *folio, bool dirty)
{
	return !dirty && !folio_test_swapbacked(folio) && !folio_test_dirty(folio);
}

static void note_page(struct scan *scan, unsigned long address, struct page *page, bool dirty)
{
	struct folio *folio = page_folio(page);
	bool shared, pinned;

	if (!folio_test_anon(folio))
		return;
	shared = dump_page_is_shared(page);
	pinned = is_pinned(scan, folio);
	note_private(scan, address, shared, pinned);
	/* I/O dirties a page before it lets go of it, so look in the other order. */
	smp_rmb();
	if (!shared && !pinned && is_given_up(folio, dirty))
		dump_plan_set(scan->chunk, address, DUMP_DROPPED);
}

static void note_absent(struct scan *scan, unsigned long address, swp_entry_t swap)
{
	if (softleaf_is_swap(swap)) {
		note_private(scan, address, dump_call(swp_swapcount)(swap) > 1,
			     is_pinned_in_swap(swap));
	} else if (softleaf_is_migration(swap) && PageAnon(softleaf_to_page(swap))) {
		note_private(scan, address, false, true);
	} else {
		/* On a device, poisoned, or a marker such as a guard region's. */
		dump_plan_set(scan->chunk, address, DUMP_KEPT);
	}
}

static int visit_pte(pte_t *pte, unsigned long address, unsigned long next, struct mm_walk *walk)
{
	struct scan *scan = walk->private;
	pte_t entry = ptep_get(pte);

	if (pte_none(entry))
		return 0;
	if (!pte_present(entry)) {
		note_absent(scan, address, softleaf_from_pte(entry));
	} else if (!pte_special(entry)) {
		note_page(scan, address, pte_page(entry), pte_dirty(entry));
	} else if (!vma_is_anonymous(walk->vma)) {
		/* KSM put the zero page here: the file's page would come back in its place. */
		dump_plan_set(scan->chunk, address, DUMP_KEPT);
	}
	return 0;
}

static int visit_pmd(pmd_t *pmd, unsigned long address, unsigned long end, struct mm_walk *walk)
{
	struct scan *scan = walk->private;
	spinlock_t *lock;
	bool is_away;

	cond_resched();
	if (fatal_signal_pending(current))
		return -EINTR;
	scan->folio = NULL;
	scan->chunk = dump_plan_chunk(&scan->hold->plan, address);
	if (!scan->chunk)
		return -ENOMEM;

	/* Left to the walker, a huge page would be split. */
	lock = pmd_lock(walk->mm, pmd);
	is_away = !pmd_none(*pmd) && !pmd_present(*pmd);
	if (is_away || pmd_trans_huge(*pmd)) {
		walk->action = ACTION_CONTINUE;
		scan->chunk->huge = true;
		for (; address < end; address += PAGE_SIZE) {
			if (is_away)
				dump_plan_set(scan->chunk, address, DUMP_KEPT);
			else
				note_page(scan, address, pmd_page(*pmd) + pte_index(address),
					  pmd_dirty(*pmd));
		}
	}
	spin_unlock(lock);
	return 0;
}

/* Returns whether the area has anonymous pages, or an error. */
static int classify_pages(struct scan *scan, struct vm_area_struct *vma)
{
	static const struct mm_walk_ops visitors = { .pmd_entry = visit_pmd,
						     .pte_entry = visit_pte };

	scan->has_own = scan->has_shared = false;
	return dump_call(walk_page_range)(vma->vm_mm, vma->vm_start, vma->vm_end, &visitors,
					  scan) ?: scan->has_own || scan->has_shared;
}

/* Code, or an area that the program could never write to: a uprobe or a debugger changed it. */
static bool may_be_patched(struct vm_area_struct *vma)
{
	if (!dump_mapped_inode(vma) || !vma->anon_vma ||
	    (vma->vm_flags & (VM_MAYSHARE | VM_HUGETLB | VM_SPECIAL)))
		return false;
	return (vma->vm_flags & VM_EXEC) || !(vma->vm_flags & (VM_WRITE | VM_ACCOUNT));
}

/*
 * The kernel takes a uprobe's breakpoint out while the process is dumped, and a restore would put it
 * back. It also counts the users of a probe in the same file's data.
 */
static int find_patched_files(struct scan *scan)
{
	VMA_ITERATOR(iterator, scan->hold->mm, 0);
	struct vm_area_struct *vma;

	for_each_vma(iterator, vma) {
		struct inode *inode = dump_mapped_inode(vma);
		int result = may_be_patched(vma) ? classify_pages(scan, vma) : 0;

		if (result > 0)
			result = xa_err(
				xa_store(&scan->patched, (unsigned long)inode, inode, DUMP_GFP));
		if (result)
			return result;
	}
	return 0;
}

/* Where mprotect() could allow it, or where it is allowed now if /proc/PID/mem demands that. */
static bool can_read_and_write(struct vm_area_struct *vma)
{
	unsigned long needed = dump_may_force ? VM_MAYREAD | VM_MAYWRITE : VM_READ | VM_WRITE;

	return (vma->vm_flags & needed) == needed;
}

static int classify_area(struct scan *scan, struct dump_area *area, struct vm_area_struct *vma)
{
	int has_pages;

	if (area->action == DUMP_SKIP || (area->flags & DUMP_AREA_SHARED))
		return 0;
	has_pages = classify_pages(scan, vma);
	if (has_pages <= 0)
		return has_pages;

	if (xa_load(&scan->patched, (unsigned long)dump_mapped_inode(vma)))
		area->reason = DUMP_PATCHED_CODE;
	else if (!can_read_and_write(vma))
		area->reason = DUMP_SEALED;
	else if (!scan->has_own)
		area->reason = DUMP_SHARED_WITH_RELATIVE;
	area->action = area->reason ? DUMP_SKIP : DUMP_SAVE;
	return 0;
}

/* Called under the mmap lock. */
static int classify_areas(struct scan *scan)
{
	struct dump_hold *hold = scan->hold;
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

		dump_area_describe(area, vma, &scan->own, scan->scratch);
		plan->table_bytes += ALIGN(sizeof(*area) + area->name_length, 8);
		err = classify_area(scan, area, vma);
		if (err)
			return err;
		/* Its pages were looked at before that was known. They count towards nothing. */
		if (area->action == DUMP_SKIP)
			dump_plan_keep(plan, area->start, area->end);
		cond_resched();
	}
	return 0;
}

static int classify_memory(struct dump_hold *hold, bool include_shared)
{
	struct scan *scan = kvzalloc(sizeof(*scan), DUMP_GFP);
	int err = -ESRCH;

	if (!scan)
		return -ENOMEM;
	scan->hold = hold;
	scan->include_shared = include_shared;
	xa_init(&scan->patched);
	dump_find_own_file_systems(&scan->own);
	/* Pages on their way to an LRU list would look pinned. */
	dump_call(lru_add_drain_all)();
	if (mmget_not_zero(hold->mm)) {
		err = mmap_read_lock_killable(hold->mm);
		if (!err) {
			err = find_patched_files(scan) ?: classify_areas(scan);
			mmap_read_unlock(hold->mm);
		}
		mmput(hold->mm);
	}
	xa_destroy(&scan->patched);
	kvfree(scan);
	return err;
}

int dump_plan_make(struct dump_hold *hold, bool include_shared)
{
	struct dump_plan *plan = &hold->plan;
	int err = classify_memory(hold, include_shared) ?: dump_keep_robust_lists(hold);
	struct dump_chunk *chunk;
	unsigned long index;

	if (err)
		return err;
	/* The kernel reads these for ps. */
	dump_plan_keep(plan, hold->mm->arg_start, hold->mm->arg_end);
	dump_plan_keep(plan, hold->mm->env_start, hold->mm->env_end);
	xa_for_each(&plan->chunks, index, chunk)
		plan->saved_pages += bitmap_weight(chunk->pages[DUMP_SAVED], PTRS_PER_PTE);
	return 0;
}
