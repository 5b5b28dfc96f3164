// How fast a pool's memory goes to processes that are not jobs. They can't be held, so a dump must come in time.

import { sum } from '../text/figures.ts';
import { followGrowth, type Job } from './policy/job.ts';
import type { Pool } from './policy/world.ts';

/** The kernel's counts move in batches. */
const LEAST_INTERVAL_MS = 150;

interface Trend {
  readonly at: number;
  readonly otherBytes: number;
  readonly rate: number;
  readonly growth: number;
}

export class OtherGrowth {
  private trends = new Map<string, Trend>();

  add(pools: readonly Pool[], jobs: readonly Job[], now: number): Pool[] {
    const memory = pools.filter(({ kind }) => kind === 'memory');
    this.trends = new Map(memory.map((pool) => [pool.name, this.follow(pool, jobs, now)]));
    return pools.map((pool) => ({ ...pool, otherGrowth: this.trends.get(pool.name)?.growth }));
  }

  private follow(pool: Pool, jobs: readonly Job[], now: number): Trend {
    const inPool = jobs.filter((job) => job.pools.includes(pool.name));
    const otherBytes = pool.sizeBytes - pool.spareBytes - sum(inPool, (job) => job.rssBytes);
    const last = this.trends.get(pool.name) ?? { at: now, otherBytes, rate: 0, growth: 0 };
    // Memory that is on its way out or back is counted at two different moments, and dumptop takes some itself.
    if (inPool.some(({ phase }) => phase === 'dumping' || phase === 'restoring'))
      return { ...last, at: now, otherBytes };
    const elapsedMs = now - last.at;
    if (elapsedMs < LEAST_INTERVAL_MS) return last;
    const rate = Math.max(0, otherBytes - last.otherBytes) / elapsedMs;
    // One step up, as when a program starts, is no growth.
    return { at: now, otherBytes, rate, growth: followGrowth(last.growth, Math.min(rate, last.rate), elapsedMs) };
  }
}
