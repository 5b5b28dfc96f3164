import { readFile } from 'node:fs/promises';
import { bytesField } from './read.ts';

/** The sums of /proc/PID/smaps_rollup. */
export interface Rollup {
  readonly rssBytes: number;
  readonly pssBytes: number;
  readonly privateBytes: number;
  readonly sharedBytes: number;
  readonly swapBytes: number;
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
    forkedBytes: Math.max(0, Math.min(bytes('Shared_Dirty'), bytes('Anonymous'), 2 * unowned)),
    lazyFreeBytes: bytes('LazyFree'),
  };
}

/** The kernel walks every page table for this, so it is read off the main thread. Undefined if gone or not ours. */
export function readRollup(tid: number): Promise<Rollup | undefined> {
  return readFile(`/proc/${tid}/smaps_rollup`, 'latin1').then(parseRollup, () => undefined);
}
