import { sum } from '../text/figures.ts';
import { readLockedLater } from './locked-files.ts';
import { bytesField } from './read.ts';
import { parseSmaps } from './smaps.ts';

const NOTABLE_DOUBT_BYTES = 2 ** 20;

/** The sums of /proc/PID/smaps_rollup. */
export interface Rollup {
  readonly rssBytes: number;
  readonly pssBytes: number;
  readonly privateBytes: number;
  readonly sharedBytes: number;
  readonly swapBytes: number;
  readonly anonBytes: number;
  /** Its shares of anonymous and of shared memory: over all who map a page, they add up to the page. */
  readonly anonShareBytes: number;
  readonly shmemShareBytes: number;
  /** An upper bound on the anonymous pages that a forked relative has too. */
  readonly forkedBytes: number;
  /** Given up with MADV_FREE, so the kernel can take them already. */
  readonly lazyFreeBytes: number;
}

export function parseRollup(text: string): Rollup {
  const bytes = (name: string): number => bytesField(text, name);
  // A shared page counts for at most a half in Pss_Anon.
  const unowned = bytes('Anonymous') - bytes('Pss_Anon');
  return {
    rssBytes: bytes('Rss'),
    pssBytes: bytes('Pss'),
    privateBytes: bytes('Private_Clean') + bytes('Private_Dirty'),
    sharedBytes: bytes('Shared_Clean') + bytes('Shared_Dirty'),
    swapBytes: bytes('Swap'),
    anonBytes: bytes('Anonymous'),
    anonShareBytes: bytes('Pss_Anon'),
    shmemShareBytes: bytes('Pss_Shmem'),
    forkedBytes: Math.max(0, Math.min(bytes('Shared_Dirty'), bytes('Anonymous'), 2 * unowned)),
    lazyFreeBytes: bytes('LazyFree'),
  };
}

async function readSums(tid: number): Promise<Rollup> {
  const rollup = parseRollup(await readLockedLater(tid, 'smaps_rollup'));
  const doubtBytes = rollup.forkedBytes - (rollup.anonBytes - rollup.anonShareBytes);
  if (rollup.shmemShareBytes === 0 || doubtBytes < NOTABLE_DOUBT_BYTES) return rollup;
  // The sums don't tell a forked page from one of shared memory, and the areas do.
  const areas = parseSmaps([await readLockedLater(tid, 'smaps')]);
  const forkedBytes = sum(areas, (area) => Math.min(area.anonBytes, area.sharedBytes));
  return { ...rollup, forkedBytes: Math.min(forkedBytes, rollup.forkedBytes) };
}

/** The kernel walks every page table for this, so it is read off the main thread. Undefined if gone, stuck or not ours. */
export function readRollup(tid: number): Promise<Rollup | undefined> {
  return readSums(tid).catch(() => undefined);
}
