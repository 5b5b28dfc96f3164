// How much a fork may copy because rings have pinned it. VmPin is not enough: it leaves out a ring that was made with
// CAP_IPC_LOCK, or by another process.
import { type Range, totalBytes, unite } from '../../areas/ranges.ts';
import { HUGE_PAGE_BYTES, PAGE_BYTES, roundDown, roundUp } from '../../proc/page.ts';
import { readText } from '../../proc/read.ts';
import type { Area } from '../../proc/smaps.ts';
import { sum } from '../../text/figures.ts';
import type { RingPins } from './io-uring.ts';

/** For a ring's own queues, and for the lag of the machine's counters. */
const UNCOUNTED_BYTES = 16 * 2 ** 20;

/** Buffers that were moved away may have had the same addresses, so their lengths count too. */
function boundBuffers(buffers: readonly Range[]): number {
  const widen = (unit: number): Range[] => buffers.map(([start, end]) => [roundDown(start, unit), roundUp(end, unit)]);
  return Math.max(totalBytes(unite(widen(HUGE_PAGE_BYTES))), totalBytes(widen(PAGE_BYTES)));
}

/** For what nothing lists: at worst, every page that is pinned on the machine is this process's. */
function boundByMachine(areas: readonly Area[]): number {
  const vmstat = readText('/proc/vmstat') ?? '';
  const count = (name: string): number => Number(new RegExp(`^nr_foll_pin_${name} (\\d+)`, 'm').exec(vmstat)?.[1]);
  const pages = Math.max(0, count('acquired') - count('released'));
  if (Number.isNaN(pages)) return Number.POSITIVE_INFINITY;
  const hugeBytes = sum(areas, (area) => (area.hugeEligible ? area.anonBytes : area.hugeBytes));
  return Math.max(pages * PAGE_BYTES, Math.min(hugeBytes + pages * PAGE_BYTES, pages * HUGE_PAGE_BYTES));
}

/** One pinned byte has a whole huge page copied. `countedBytes` is VmPin. */
export function boundRingCopies(rings: readonly RingPins[], countedBytes: number, areas: readonly Area[]): number {
  const listedBytes = boundBuffers(rings.flatMap(({ buffers }) => buffers));
  const unlistedBytes = rings.some(({ hasMore }) => hasMore) ? boundByMachine(areas) : 0;
  return Math.max(countedBytes, listedBytes, unlistedBytes) + UNCOUNTED_BYTES;
}
