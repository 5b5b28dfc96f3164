// `--dry-run`: touches nothing, and goes on as if each decision had taken effect, so that the later ones make sense.

import type { DumpCause, RestoreCause } from '../operations/watch-events.ts';
import { sum } from '../text/figures.ts';
import type { Executor } from './executor.ts';
import type { Job } from './policy/job.ts';
import type { Pool } from './policy/world.ts';

export class DryRun implements Executor {
  readonly inputs = [];

  sizes(): { freedBytes: number; storedBytes: number } {
    return { freedBytes: 0, storedBytes: 0 };
  }

  async dump(job: Job, cause: DumpCause, bytes?: number): Promise<void> {
    const wholeBytes = job.ownBytes + job.remainingBytes;
    job.beginDump(cause, performance.now(), bytes);
    job.endDump(wholeBytes - job.remainingBytes, performance.now(), job.remainingBytes);
  }

  async restore(job: Job, cause: RestoreCause): Promise<void> {
    job.beginRestore(cause);
    job.endRestore(performance.now());
  }

  adjust(pools: readonly Pool[], jobs: readonly Job[]): Pool[] {
    return pools.map((pool) => {
      const dumped = jobs.filter((job) => job.phase === 'dumped' && job.pools.includes(pool.name));
      return {
        ...pool,
        spareBytes: pool.spareBytes + sum(dumped, (job) => (job.remainingBytes > 0 ? job.ownBytes : job.rssBytes)),
      };
    });
  }

  async holdOnly(): Promise<Job[]> {
    return [];
  }

  adopt(): boolean {
    return false;
  }

  isAnyDue(): boolean {
    return false;
  }

  // It has nothing to look after.
  listen(): void {}
  forget(): void {}
  cancelDumps(): void {}
}
