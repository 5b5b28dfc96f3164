import { PAGE_BYTES } from '../proc/page.ts';
import { type PageTable, PRESENT, SWAPPED, WINDOW_PAGES } from '../proc/pagemap.ts';
import type { Area } from '../proc/smaps.ts';
import type { Range } from './ranges.ts';

/** A range to read page by page, or one that was never looked at and so must stay. Gaps between spans are empty. */
export interface Span {
  readonly range: Range;
  readonly unseen: boolean;
}

const SMALL_AREA_BYTES = 4 * 2 ** 20;
const DENSE_RATIO = 16;
/** 256 GiB of addresses, which take about a quarter of a second to read. */
const SEARCH_BUDGET_PAGES = 2 ** 26;
const CREDIT_PER_POPULATED_PAGE = 256;
const WINDOW_BYTES = WINDOW_PAGES * PAGE_BYTES;

/** Finds the populated parts of areas, without reading pagemap across terabytes that were only reserved. */
export class SpanFinder {
  private budget = SEARCH_BUDGET_PAGES;

  constructor(private readonly table: PageTable) {}

  find(area: Area): Span[] {
    const bytes = area.end - area.start;
    const populatedBytes = area.rssBytes + area.swapBytes;
    if (bytes <= SMALL_AREA_BYTES || bytes <= DENSE_RATIO * populatedBytes) {
      return [{ range: [area.start, area.end], unseen: false }];
    }
    const spans = this.table.populated(area.start, area.end);
    return spans?.map((range) => ({ range, unseen: false })) ?? this.search(area, populatedBytes / PAGE_BYTES);
  }

  /** Heaps fill from one end and stacks from the other, so this works inwards from both until all is found. */
  private search(area: Area, expectedPages: number): Span[] {
    this.budget += CREDIT_PER_POPULATED_PAGE * expectedPages;
    const [lower, upper]: [Span[], Span[]] = [[], []];
    let [low, high, found] = [area.start, area.end, 0];
    for (let fromLow = true; low < high && found < expectedPages && this.budget > 0; fromLow = !fromLow) {
      const bytes = Math.min(WINDOW_BYTES, high - low);
      const range: Range = fromLow ? [low, low + bytes] : [high - bytes, high];
      const count = this.countPopulated(range);
      if (count > 0) (fromLow ? lower : upper).push({ range, unseen: false });
      if (fromLow) low += bytes;
      else high -= bytes;
      found += count;
      this.budget -= bytes / PAGE_BYTES;
    }
    return [...lower, ...(low < high ? [{ range: [low, high] as const, unseen: true }] : []), ...upper.reverse()];
  }

  private countPopulated([start, end]: Range): number {
    const pages = (end - start) / PAGE_BYTES;
    const entries = this.table.read(start, pages);
    let count = 0;
    for (let at = 1; at < 2 * pages; at += 2) if ((entries[at] as number) & (PRESENT | SWAPPED)) count++;
    return count;
  }
}
