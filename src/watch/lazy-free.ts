// Pages given up with MADV_FREE, and those shared since a fork, are resident, but dumping them gains nothing. Counting
// them takes a walk of the page tables, so it is done only for a job that is about to be dumped, and again for those
// that turn out to have some.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Process } from '../processes/process.ts';
import { type RollupPace, Rollups } from '../processes/rollups.ts';

const BEFORE_A_DUMP: RollupPace = { lifeMs: 0, leastMs: 1000, factor: 25 };
const NOW_AND_THEN: RollupPace = { lifeMs: 0, leastMs: 2000, factor: 200 };
/** A family may have hundreds of members, each with forked pages. */
const SELDOM: RollupPace = { lifeMs: 0, leastMs: 30_000, factor: 20_000 };
/** The reading waits for the process's memory lock, and a shortage doesn't. */
const MAX_WAIT_MS = 500;
const NOTABLE_BYTES = 2 ** 20;

const hasSome = ({ rollup }: Process): boolean => Boolean(rollup?.lazyFreeBytes);
const hasForked = ({ rollup }: Process): boolean => (rollup?.forkedBytes ?? 0) > NOTABLE_BYTES;

export class LazyFreeCounts {
  private readonly rollups = new Rollups();

  /** Resolves to whether the choice of `victims` among `all` rested on a wrong count, and must be made again. */
  async correct(victims: readonly Process[], all: readonly Process[]): Promise<boolean> {
    const subjects = [...new Set([...victims, ...all.filter(hasSome)])];
    const soon = this.rollups.listDue(subjects, victims.length > 0 ? BEFORE_A_DUMP : NOW_AND_THEN);
    const due = [...new Set([...soon, ...this.rollups.listDue(all.filter(hasForked), SELDOM)])];
    if (due.length === 0) return false;
    const before = due.map((process) => process.privateFreeableBytes);
    const reading = this.rollups.readAll(due);
    if (victims.length === 0) return false;
    await Promise.race([reading, sleep(MAX_WAIT_MS, undefined, { ref: false })]);
    return due.some((process, index) => Math.abs(process.privateFreeableBytes - (before[index] ?? 0)) > NOTABLE_BYTES);
  }
}
