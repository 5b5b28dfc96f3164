// What the machine gains when a process's private pages are freed, from the kernel's counters.
import { bytesField, readText } from '../proc/read.ts';
import { parseRollup } from '../proc/rollup.ts';
import { findLiveThread } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import type { ProcessId } from '../proc/target.ts';

interface AnonymousMemory {
  /** Without the pages given up with MADV_FREE, which the kernel could take already. */
  readonly bytes: number;
  /** At most this much of it is a forked relative's too. */
  readonly forkedBytes: number;
  readonly lazyFreeBytes: number;
}

function readAnonymousMemory({ pid }: ProcessId): AnonymousMemory {
  const text = readText(`/proc/${findLiveThread(pid) ?? pid}/smaps_rollup`) ?? '';
  const { forkedBytes, lazyFreeBytes } = parseRollup(text);
  return {
    bytes: bytesField(text, 'Anonymous') - lazyFreeBytes,
    forkedBytes,
    lazyFreeBytes,
  };
}

export class FreedMemory {
  /** An upper bound on what it still shares since fork, as last measured. */
  forkedBytes = 0;
  private before?: AnonymousMemory;

  constructor(
    private readonly process: ProcessId,
    private readonly includeShared: boolean,
  ) {}

  get hasBegun(): boolean {
    return this.before !== undefined;
  }

  /** Just before its first page is freed. Relatives are freed in turn, so a page that they share counts for the last. */
  begin(): void {
    this.before ??= readAnonymousMemory(this.process);
  }

  /** It walks the page tables. */
  measure(): number {
    const after = readAnonymousMemory(this.process);
    const { before = after } = this;
    this.forkedBytes = after.forkedBytes;
    return Math.max(0, before.bytes - after.bytes - (this.includeShared ? before.forkedBytes - after.forkedBytes : 0));
  }

  /** The same at no cost, where a running count can tell it. */
  glance(): number {
    const { before, process } = this;
    if (!before || before.lazyFreeBytes > 0 || (this.includeShared && before.forkedBytes > 0)) return this.measure();
    return Math.max(0, before.bytes - (readStatus(findLiveThread(process.pid) ?? process.pid)?.anonBytes ?? 0));
  }
}
