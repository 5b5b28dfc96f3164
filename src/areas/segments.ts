// Cutting a dump into segments, each of which is freed as soon as it is durable.
import { HUGE_PAGE_BYTES, roundUp } from '../proc/page.ts';
import { clip, type Range, type RangeList } from './ranges.ts';

function findEnd(save: RangeList, from: number, bytes: number): number {
  let missingBytes = bytes;
  for (const range of save.touching([from, Number.POSITIVE_INFINITY])) {
    if (missingBytes <= 0) return from;
    const start = Math.max(range[0], from);
    // Part of a huge page gives nothing back.
    if (start + missingBytes <= range[1]) return roundUp(start + missingBytes, HUGE_PAGE_BYTES);
    missingBytes -= range[1] - start;
  }
  return Number.POSITIVE_INFINITY;
}

/** The addresses from `from` on that hold `bytes` of `save`, or a little more. The last segment has no upper end. */
export function cutSegment(save: RangeList, from: number, bytes: number): { span: Range; saveBytes: number } {
  const to = findEnd(save, from, bytes);
  const span: Range = [from, save.findAbove(to) < save.length ? to : Number.POSITIVE_INFINITY];
  let saveBytes = 0;
  for (const range of save.touching(span)) {
    const [start, end] = clip(range, span);
    saveBytes += end - start;
  }
  return { span, saveBytes };
}
