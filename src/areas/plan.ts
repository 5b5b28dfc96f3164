import { HUGE_PAGE_BYTES, PAGE_BYTES, roundDown, roundUp } from '../proc/page.ts';
import { EXCLUSIVE, FILE, GUARD, type PageTable, PRESENT, SWAPPED, WINDOW_PAGES } from '../proc/pagemap.ts';
import { type Area, isFileBacked } from '../proc/smaps.ts';
import { sum } from '../text/figures.ts';
import { type Range, RangeList } from './ranges.ts';
import { SpanFinder } from './spans.ts';
import { findPatchedFiles, type JudgeContext, judge, type Verdict } from './verdict.ts';

export interface PlanOptions extends Pick<JudgeContext, 'homeOf'> {
  readonly includeShared: boolean;
  /** Bytes that must stay in place, in any order. */
  readonly keep: readonly Range[];
}

export interface AreaPlan {
  readonly area: Area;
  readonly verdict: Verdict;
  /** To be copied, from memory or from swap. Pages of zeros are among them until they are read. */
  readonly saveBytes: number;
  /** Resident before the dump, and after it. */
  readonly staysBytes: number;
  /** This area's part of `Plan.save`. */
  readonly firstRun: number;
  readonly endRun: number;
}

export interface Plan {
  readonly areas: readonly AreaPlan[];
  readonly save: RangeList;
  readonly saveBytes: number;
  /** Some of those pages may be a forked relative's too. */
  readonly includesShared: boolean;
  /** Everything but what stays. A range may cross areas, and the gaps between them. */
  readonly free: RangeList;
}

const PAGES_PER_HUGE_PAGE = HUGE_PAGE_BYTES / PAGE_BYTES;

/** Sees a run of populated pages that have the same flags in pagemap. */
type Visitor = (address: number, pages: number, flags: number) => void;

/** Walks the address space upwards, once. */
class Planner {
  readonly save = new RangeList();
  readonly free = new RangeList();
  private readonly spans: SpanFinder;
  private readonly kept: Range[];
  private keptAt = 0;
  /** Everything below is settled as freed or staying. */
  private freeFrom: number;
  // Counts for the area in hand.
  private saved = 0;
  private shared = 0;
  private released = 0;
  private hasKept = false;
  // The huge page's worth of addresses in hand, and the resident pages saved from it.
  private block = 0;
  private blockPages = 0;

  constructor(
    private readonly table: PageTable,
    private readonly options: PlanOptions & JudgeContext,
    start: number,
  ) {
    this.spans = new SpanFinder(table);
    this.kept = options.keep.map(([from, to]): Range => [roundDown(from), roundUp(to)]).sort((a, b) => a[0] - b[0]);
    this.freeFrom = start;
  }

  plan(area: Area): AreaPlan {
    let verdict = judge(area, this.options);
    let staysBytes = 0;
    const firstRun = this.save.length;
    [this.saved, this.shared, this.released] = [0, 0, 0];
    this.hasKept = false;
    if (verdict.action === 'save') {
      this.walkArea(area, (address, pages, flags) => this.choose(area, address, pages, flags));
      this.closeBlock(area);
      staysBytes = Math.max(0, area.rssBytes - this.released * PAGE_BYTES);
      if (this.saved === 0 && !this.hasKept && this.shared > 0)
        verdict = { action: 'skip', reason: 'shared-with-relative' };
    } else if (verdict.action === 'skip') {
      this.leave(area.start, area.end);
      staysBytes = area.rssBytes;
    } else if (isFileBacked(area) && area.permissions.endsWith('p')) {
      // KSM may have put the kernel's page of zeros here, which smaps doesn't count. Freeing it would uncover the file.
      this.walkArea(area, (address, pages, flags) => {
        if (!(flags & FILE)) this.leave(address, address + pages * PAGE_BYTES);
      });
    }
    return { area, verdict, saveBytes: this.saved * PAGE_BYTES, staysBytes, firstRun, endRun: this.save.length };
  }

  /** Frees up to `start`, and leaves from there to `end` in place. */
  leave(start: number, end: number): void {
    this.free.add(this.freeFrom, start, false);
    this.freeFrom = Math.max(this.freeFrom, end);
  }

  private walkArea(area: Area, visit: Visitor): void {
    for (const { range, unseen } of this.spans.find(area)) {
      if (unseen) this.leave(...range);
      else this.walk(range, visit);
    }
  }

  private walk([start, end]: Range, visit: Visitor): void {
    for (let from = start; from < end; from += WINDOW_PAGES * PAGE_BYTES) {
      const pages = Math.min(WINDOW_PAGES, (end - from) / PAGE_BYTES);
      const entries = this.table.read(from, pages);
      for (let page = 0; page < pages; ) {
        const flags = entries[2 * page + 1] as number;
        const address = from + page * PAGE_BYTES;
        const limit = flags & (PRESENT | SWAPPED) ? Math.min(pages, page + this.reach(address, flags)) : pages;
        const first = page++;
        while (page < limit && entries[2 * page + 1] === flags) page++;
        if (flags & (PRESENT | SWAPPED)) visit(address, page - first, flags);
      }
    }
  }

  /** How many pages from `address` on share its fate, if they share its flags. */
  private reach(address: number, flags: number): number {
    if (flags & SWAPPED || this.isKept(address)) return 1;
    const nextKept = this.kept[this.keptAt]?.[0] ?? Number.POSITIVE_INFINITY;
    return (Math.min(nextKept, roundDown(address, HUGE_PAGE_BYTES) + HUGE_PAGE_BYTES) - address) / PAGE_BYTES;
  }

  private choose(area: Area, address: number, pages: number, flags: number): void {
    if (address >= this.block + HUGE_PAGE_BYTES) {
      this.closeBlock(area);
      this.block = roundDown(address, HUGE_PAGE_BYTES);
    }
    const end = address + pages * PAGE_BYTES;
    if (flags & FILE) {
      if (flags & PRESENT) this.released += pages;
    } else if (this.isGuard(area, address, flags)) {
      // MADV_DONTNEED leaves a guard in place.
      if (!(flags & GUARD)) this.leave(address, end);
    } else if (this.isShared(area, flags)) {
      this.shared += pages;
      this.leave(address, end);
    } else if (this.isKept(address)) {
      this.hasKept = true;
      this.leave(address, end);
    } else {
      // A run stays inside its area.
      this.save.add(address, end, this.saved > 0);
      this.saved += pages;
      // The kernel's one page of zeros is present but not exclusive, and is in no process's resident size.
      if (flags & PRESENT && (flags & EXCLUSIVE || area.sharedBytes > 0)) {
        this.released += pages;
        this.blockPages += pages;
      }
    }
  }

  /** Guards look swapped, and have a bit of their own only from Linux 6.15. Pages being migrated look swapped too. */
  private isGuard(area: Area, address: number, flags: number): boolean {
    if (!(flags & SWAPPED)) return false;
    return (flags & GUARD) !== 0 || (area.swapBytes === 0 && !this.table.isReadable(address));
  }

  private isShared(area: Area, flags: number): boolean {
    if (this.options.includeShared) return false;
    // pagemap doesn't say who else has a swapped page, so one shared page keeps all of the area's in swap.
    if (flags & SWAPPED) return area.swapPssBytes < area.swapBytes;
    return !(flags & EXCLUSIVE) && area.sharedBytes > 0;
  }

  private isKept(address: number): boolean {
    while (this.keptAt < this.kept.length && (this.kept[this.keptAt] as Range)[1] <= address) this.keptAt++;
    return this.keptAt < this.kept.length && (this.kept[this.keptAt] as Range)[0] <= address;
  }

  /**
   * One call that frees a whole block also frees its page table (Linux 6.14 on), and the first page written back
   * would then bring a whole huge page. Two calls keep the table, so a sparse block comes back sparse.
   */
  private closeBlock(area: Area): void {
    const isWholeInArea = this.block >= area.start && this.block + HUGE_PAGE_BYTES <= area.end;
    const isSparse = this.blockPages > 0 && this.blockPages < PAGES_PER_HUGE_PAGE;
    if (area.hugeEligible && isWholeInArea && isSparse && this.freeFrom <= this.block) {
      this.leave(this.block + PAGE_BYTES, this.block + PAGE_BYTES);
    }
    this.blockPages = 0;
  }
}

/** Decides what happens to every page. A private page is freed only if it is saved, or a file holds it. */
export function planDump(areas: readonly Area[], table: PageTable, options: PlanOptions): Plan {
  const planner = new Planner(table, { ...options, patchedFiles: findPatchedFiles(areas) }, areas[0]?.start ?? 0);
  const planned = areas.map((area) => planner.plan(area));
  const end = areas.at(-1)?.end ?? 0;
  planner.leave(end, end);
  const saveBytes = sum(planned, (area) => area.saveBytes);
  return { areas: planned, save: planner.save, saveBytes, includesShared: options.includeShared, free: planner.free };
}
