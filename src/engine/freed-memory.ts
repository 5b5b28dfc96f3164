// What the machine gains when a process's private pages are freed, from the kernel's counters.
import { bytesField, readText } from '../proc/read.ts';
import { parseRollup } from '../proc/rollup.ts';
import { findLiveThread } from '../proc/stat.ts';
import type { ProcessId } from '../proc/target.ts';

export interface AnonymousMemory {
  /** Without the pages given up with MADV_FREE, which the kernel could take already. */
  readonly bytes: number;
  /** At most this much of it is a forked relative's too. */
  readonly forkedBytes: number;
}

export function readAnonymousMemory({ pid }: ProcessId): AnonymousMemory {
  const text = readText(`/proc/${findLiveThread(pid) ?? pid}/smaps_rollup`) ?? '';
  const { forkedBytes, lazyFreeBytes } = parseRollup(text);
  return {
    bytes: bytesField(text, 'Anonymous') - lazyFreeBytes,
    forkedBytes,
  };
}

/** Relatives are freed in turn, so a page that they share counts for the last of them. */
export function gainBetween(before: AnonymousMemory, after: AnonymousMemory, includeShared: boolean): number {
  return Math.max(0, before.bytes - after.bytes - (includeShared ? before.forkedBytes - after.forkedBytes : 0));
}
