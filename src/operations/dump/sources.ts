// The two sources of an image's segments: its process's own memory, and then the memory that the processes share.
import type { Segment } from '../../engine/engine.ts';
import type { SharedDump } from '../../engine/shared/dump.ts';
import type { Stay } from '../../engine/shared/survey.ts';
import { bytesField, readText } from '../../proc/read.ts';
import { parseRollup } from '../../proc/rollup.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { readStatus } from '../../proc/status.ts';
import type { Checkpoint, DumpRecord } from '../../store/record.ts';

/** What all the processes of one dump are to give back, and what they have. Infinite stands for all. */
export interface Amount {
  readonly wantedBytes: number;
  /** If shared memory is taken too, all of their own is taken first. */
  readonly wantedOwnBytes: number;
  freedBytes: number;
}

export interface Left {
  readonly bytes: number;
  readonly stay?: Stay;
}

export interface Source {
  /** What the machine has gained from it so far. */
  readonly freedBytes: number;
  /** What the image leaves in memory. */
  remainingBytes: number;
  /** Its last segment, from when that is written until it is freed. */
  last?: Segment;
  /** How much more must come back. */
  findMissingBytes(): number;
  /** Gives what the record must say before the segment that ends here is freed. */
  reach(checkpoint: Checkpoint): Partial<DumpRecord>;
  /** After each segment that is freed. */
  countFreed(isLast: boolean): void;
}

/** `bytes` leaves out the pages given up with MADV_FREE, which the kernel could take already. It walks the page tables. */
function readAnonymousMemory(pid: number): { bytes: number; forkedBytes: number; lazyFreeBytes: number } {
  const text = readText(`/proc/${findLiveThread(pid) ?? pid}/smaps_rollup`) ?? '';
  const { forkedBytes, lazyFreeBytes } = parseRollup(text);
  return { bytes: bytesField(text, 'Anonymous') - lazyFreeBytes, forkedBytes, lazyFreeBytes };
}

export class OwnMemory implements Source {
  freedBytes = 0;
  remainingBytes = 0;
  last?: Segment;
  /** An upper bound on what it still shares since fork, as last measured. */
  forkedBytes = 0;
  private before?: ReturnType<typeof readAnonymousMemory>;

  constructor(
    private readonly pid: number,
    private readonly includeShared: boolean,
    private readonly amount: Amount,
    private checkpoint?: Checkpoint,
  ) {}

  /** Just before its first page is freed. Relatives are freed in turn, so a page that they share counts for the last. */
  beginCounting(): void {
    this.before ??= readAnonymousMemory(this.pid);
  }

  findMissingBytes(): number {
    this.countFreed(true);
    return this.amount.wantedOwnBytes - this.amount.freedBytes;
  }

  reach(checkpoint: Checkpoint): Partial<DumpRecord> {
    const checkpoints = this.checkpoint ? [this.checkpoint, checkpoint] : [checkpoint];
    this.checkpoint = checkpoint;
    return { imageBytes: checkpoint.fileBytes, memoryBytes: checkpoint.bytes, checkpoints };
  }

  countFreed(isLast: boolean): void {
    const { before, pid, includeShared } = this;
    if (!before) return;
    let bytes: number;
    if (isLast || before.lazyFreeBytes > 0 || (includeShared && before.forkedBytes > 0)) {
      const after = readAnonymousMemory(pid);
      this.forkedBytes = after.forkedBytes;
      bytes = before.bytes - after.bytes - (includeShared ? before.forkedBytes - after.forkedBytes : 0);
    } else {
      // The kernel's running count tells the same, at no cost.
      bytes = before.bytes - (readStatus(findLiveThread(pid) ?? pid)?.anonBytes ?? 0);
    }
    this.amount.freedBytes += Math.max(0, bytes) - this.freedBytes;
    this.freedBytes = Math.max(0, bytes);
  }
}

const NOT_ASKED_FOR: Stay = {
  reason: 'small',
  cause: 'no more was asked for',
  remedy: 'To take the rest, restore them and dump them again.',
};

export class SharedMemory implements Source {
  freedBytes = 0;
  remainingBytes = 0;
  last?: Segment;
  /** Why none of it may be freed after all. */
  change?: Stay;

  constructor(
    readonly dump: SharedDump,
    private readonly amount: Amount,
  ) {}

  get left(): Left {
    const { change, dump, remainingBytes } = this;
    return change ? { bytes: dump.pages.saveBytes, stay: change } : { bytes: remainingBytes, stay: NOT_ASKED_FOR };
  }

  /** As late as can be before its first segment is freed. */
  lookForChange(): void {
    this.change = this.dump.findChange();
  }

  findMissingBytes(): number {
    return this.amount.wantedBytes - this.amount.freedBytes;
  }

  /** No further dump can add to an image that has shared memory. */
  reach(): Partial<DumpRecord> {
    return { checkpoints: undefined };
  }

  countFreed(): void {
    this.amount.freedBytes += this.dump.freedBytes - this.freedBytes;
    this.freedBytes = this.dump.freedBytes;
  }
}
