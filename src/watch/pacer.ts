// How often to look, and how long a dump takes on this machine.

import { sum } from '../text/figures.ts';
import type { JobView } from './policy/projection.ts';
import { waitsForRoom } from './policy/restores.ts';
import type { Rule } from './policy/rule.ts';
import type { Pace, World } from './policy/world.ts';

const MIB = 2 ** 20;
const TICK_MS = { growing: 40, close: 200, waiting: 250, calm: 1000 } as const;
/** About as fast as a process can fill fresh memory. */
const FASTEST_GROWTH = 2 * MIB;
const NOTABLE_GROWTH = MIB / 1000;
/** Other processes' growth is worth close looks once it would reach a line this soon. */
const NEAR_MS = 5000;
/** Until the first dump shows better: 200 MiB/s. */
const ASSUMED_WRITE_BYTES_PER_MS = 0.2 * MIB;
/** The time of a smaller dump is mostly not that of writing. */
const TELLING_BYTES = 32 * MIB;

/** A dump takes about as long to start as the watcher did, less the wait for files that are cached by now. */
export function guessStartMs(): number {
  const { user, system } = process.cpuUsage();
  return Math.min(performance.now(), (user + system) / 1000);
}

/** Unlike a SIGCONT, a thaw can't be missed. */
const needsCloseLook = ({ phase, cause, isFrozen }: JobView): boolean =>
  phase === 'dumping' && !(isFrozen && cause === 'stopped');

/** Any other job that is away comes back only when it is called for, and the vigil notices that between two looks. */
const isUnsettled = (job: JobView): boolean =>
  job.phase === 'dumped'
    ? waitsForRoom(job) || !job.rule || (!job.isStopped && job.wakeRequest !== undefined)
    : job.phase !== 'running';

export class Pacer {
  pace: Pace;

  constructor(startMs: number) {
    this.pace = { tickMs: TICK_MS.close, startMs, writeBytesPerMs: ASSUMED_WRITE_BYTES_PER_MS };
  }

  learn(startMs: number | undefined, bytes: number, elapsedMs: number | undefined): void {
    const pace = { ...this.pace };
    if (startMs !== undefined) pace.startMs = Math.max(startMs, (startMs + pace.startMs) / 2);
    if (elapsedMs && bytes >= TELLING_BYTES) pace.writeBytesPerMs = (bytes / elapsedMs + pace.writeBytesPerMs) / 2;
    this.pace = pace;
  }

  /** Sets the time until the next look: no longer than the nearest line could take to reach. */
  plan({ jobs, pools }: Pick<World, 'jobs' | 'pools'>, rules: readonly Rule[]): void {
    const running = jobs.filter(({ phase }) => phase === 'running');
    const isMoving =
      sum(running, (job) => job.growth) > NOTABLE_GROWTH ||
      pools.some(
        ({ otherGrowth = 0, spareBytes }) => otherGrowth * NEAR_MS > Math.max(spareBytes, NOTABLE_GROWTH * NEAR_MS),
      ) ||
      jobs.some(({ phase }) => phase === 'dumping' || phase === 'restoring');
    const bounds = [
      jobs.some(needsCloseLook) ? TICK_MS.growing : TICK_MS.calm,
      jobs.some(isUnsettled) ? TICK_MS.waiting : TICK_MS.calm,
      ...rules.flatMap((rule) => [rule.stoppedForMs, rule.idleForMs]).flatMap((ms) => (ms === undefined ? [] : ms / 2)),
      ...pools.filter((pool) => pool.isEnforced).map((pool) => pool.spareBytes / FASTEST_GROWTH),
    ];
    this.pace = { ...this.pace, tickMs: Math.max(isMoving ? TICK_MS.growing : TICK_MS.close, Math.min(...bounds)) };
  }
}
