// The entries of the machine's history.
import type { Level } from './forecast.ts';

export interface Moment extends Level {
  /** By the wall clock, which unlike `at` may jump. */
  readonly timeMs: number;
  readonly swapBytes: number;
  readonly pressurePercent: number | undefined;
  /** What is in use and may be no process's: tmpfs with shared memory, and the kernel's with huge pages. */
  readonly sharedBytes: number;
  readonly kernelBytes: number;
  /** How many processes were dumped, and restored, since the moment before. */
  readonly dumps: number;
  readonly restores: number;
}

/** It keeps the worst of what the graphs show, so that a brief shortage is still there at a coarse grain. */
export function mergeMoments(older: Moment, newer: Moment): Moment {
  return {
    ...newer,
    availableBytes: Math.min(older.availableBytes, newer.availableBytes),
    swapBytes: Math.max(older.swapBytes, newer.swapBytes),
    pressurePercent:
      (older.pressurePercent ?? 0) > (newer.pressurePercent ?? 0) ? older.pressurePercent : newer.pressurePercent,
    dumps: older.dumps + newer.dumps,
    restores: older.restores + newer.restores,
  };
}

/** The time in the history. It never goes back, and unlike `performance.now` it goes on while the machine is suspended. */
export class HistoryClock {
  private aheadMs = Number.NEGATIVE_INFINITY;

  now(): number {
    const now = performance.now();
    this.aheadMs = Math.max(this.aheadMs, Date.now() - now);
    return now + this.aheadMs;
  }
}
