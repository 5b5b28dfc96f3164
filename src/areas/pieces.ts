import { HUGE_PAGE_BYTES, roundDown } from '../proc/page.ts';
import type { PageTable } from '../proc/pagemap.ts';
import type { Area } from '../proc/smaps.ts';
import { RangeList } from './ranges.ts';
import { SpanFinder } from './spans.ts';

/** Rising addresses, with at most one area, and one page table's worth of pages, between any two. */
function* cutsOf(areas: readonly Area[], table: PageTable): Generator<number> {
  const spans = new SpanFinder(table);
  for (const area of areas) {
    yield area.start;
    if (area.rssBytes + area.swapBytes <= HUGE_PAGE_BYTES) continue;
    // A huge page of shared memory must go in one piece, and lies at a round offset in its file, wherever that is mapped.
    const skew = area.permissions.endsWith('s') ? (area.start - Number(area.offset)) % HUGE_PAGE_BYTES : 0;
    for (const { range, unseen } of spans.find(area)) {
      const [start, end] = range;
      if (!unseen)
        for (let at = roundDown(start - skew, HUGE_PAGE_BYTES) + skew; at < end; at += HUGE_PAGE_BYTES) yield at;
    }
  }
}

/** The same addresses, in ranges that each take well under a clock tick to free. */
export function cutIntoPieces(ranges: RangeList, areas: readonly Area[], table: PageTable): RangeList {
  const pieces = new RangeList();
  const cuts = cutsOf(areas, table);
  let cut = cuts.next();
  for (let [start, end] of ranges) {
    for (; !cut.done && cut.value < end; cut = cuts.next()) {
      pieces.add(start, cut.value, false);
      start = Math.max(start, cut.value);
    }
    pieces.add(start, end, false);
  }
  return pieces;
}
