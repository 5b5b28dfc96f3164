// What the policy is given, and what it gives back.
import type { DumpCause, RestoreCause } from '../../operations/watch-events.ts';
import type { Job } from './job.ts';

/** What holds for all jobs, whichever rule they are under. */
export interface Policy {
  /** The flags say which processes are jobs, so they are peers that may be made to take turns. */
  readonly isNarrowed: boolean;
  readonly minSizeBytes: number;
  readonly turnMs: number;
  /** Images go where they can't be added to, so a dump takes all. */
  readonly isWholeOnly?: boolean;
  /** The share of time, 0 to 1, that all of a pool's work may wait for memory. */
  readonly maxPressure?: number;
}

/** Memory that jobs share: the machine's, a cgroup's, that of some NUMA nodes, or a budget. */
export interface Pool {
  readonly name: string;
  readonly kind: 'memory' | 'budget';
  /** For a budget, whose memory it limits. */
  readonly holders?: string;
  readonly sizeBytes: number;
  /** How far it is from the line that the watcher keeps; negative beyond it. */
  readonly spareBytes: number;
  /** What lies beyond the line before the kernel kills. A budget has no such end. */
  readonly reserveBytes: number;
  /** What a restore may find beyond that: swap, and also the room above `memory.high`. */
  readonly swapFreeBytes: number;
  /** It has a line to keep. Otherwise it only keeps restores from taking more than there is. */
  readonly isEnforced: boolean;
  readonly pressure: number;
  /** Bytes a millisecond that go to processes that are not jobs, and so can't be held. */
  readonly otherGrowth?: number;
  /** What the watcher was asked to do for it, and can't. */
  readonly warning?: string;
}

export interface Pace {
  /** Until the next look. */
  readonly tickMs: number;
  /** From the decision to dump until the process stands still. */
  readonly startMs: number;
  readonly writeBytesPerMs: number;
}

export interface World {
  readonly now: number;
  readonly jobs: readonly Readonly<Job>[];
  readonly pools: readonly Pool[];
  readonly pace: Pace;
}

export type Decision =
  /** Of a job that is running, or partly dumped. Without `bytes` it takes all. */
  | {
      readonly action: 'dump';
      readonly pid: number;
      readonly cause: DumpCause;
      readonly reason: string;
      readonly bytes?: number;
    }
  | { readonly action: 'restore'; readonly pid: number; readonly cause: RestoreCause; readonly reason: string }
  /** Its processes are to be jobs of their own. */
  | { readonly action: 'split'; readonly pid: number; readonly reason: string }
  /** Lasts until the next decisions. */
  | { readonly action: 'hold'; readonly pid: number; readonly reason: string }
  /** Something is wrong that the watcher can't mend. `topic` stays the same while it lasts. */
  | { readonly action: 'warn'; readonly topic: string; readonly reason: string; readonly pid?: number };
