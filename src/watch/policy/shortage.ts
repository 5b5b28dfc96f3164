// Dumping before a pool runs out.

import { sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { gainOf, type JobView, type Projection } from './projection.ts';
import type { Pace, Policy, Pool } from './world.ts';

/** Growth and start-up times both vary. */
const CAUTION = 1.5;
/** What a dump takes for itself before it frees anything. */
const CHILD_BYTES = 64 * 2 ** 20;
const MAX_REACTION_MS = 500;
/** Few jobs keep up a burst for long, and those that do can be held. */
export const MAX_FORECAST_SHARE = 0.25;
/** Growth, as a share of the pool a millisecond, that is too slow to be worth holding: 0.1% a second. */
const SLOW_GROWTH = 1e-6;
/** What must be written before the first memory is back. */
const FIRST_SEGMENTS_BYTES = 32 * 2 ** 20;
/** A dump leaves this share of a pool spare, and room for the growth of this long, or of so many starts of a dump. */
const HEADROOM = { share: 0.05, ms: 5000, starts: 4 } as const;

const growthOf = (jobs: readonly JobView[]): number => sum(jobs, (job) => job.growth);

/** How much use grows before the watcher can have a job held. On a busy machine all is slow, as starts are. */
function reactionBytes(growth: number, { tickMs, startMs }: Pace): number {
  return CAUTION * growth * (tickMs + Math.min(startMs, MAX_REACTION_MS));
}

/** How much the pool's use rises, from the next look on, before a dump of `victim` has turned it. */
export function leadBytes(jobs: readonly JobView[], victim: JobView, pool: Pool, pace: Pace, policy: Policy): number {
  const { otherGrowth = 0 } = pool;
  const growth = CAUTION * (growthOf(jobs.filter((job) => job !== victim)) + otherGrowth);
  const firstBytes = policy.isWholeOnly ? gainOf(victim) : Math.min(gainOf(victim), FIRST_SEGMENTS_BYTES);
  const waitMs = Math.max(0, pace.startMs - MAX_REACTION_MS) + firstBytes / pace.writeBytesPerMs;
  // From then on memory comes back as fast as the disk writes.
  const overtakingBytes = Math.max(0, growth / pace.writeBytesPerMs - 1) * (gainOf(victim) - firstBytes);
  const forecastBytes = growth * waitMs + overtakingBytes + reactionBytes(otherGrowth, pace);
  return reactionBytes(growthOf(jobs), pace) + Math.min(forecastBytes, MAX_FORECAST_SHARE * pool.sizeBytes);
}

/** What to free beyond the bare need, so that the next dump is some way off. */
export function headroomBytes(jobs: readonly JobView[], pool: Pool, { startMs }: Pace): number {
  const growth = growthOf(jobs) + (pool.otherGrowth ?? 0);
  return HEADROOM.share * pool.sizeBytes + growth * Math.max(HEADROOM.ms, HEADROOM.starts * startMs);
}

function describeUse({ kind, name, holders = 'the jobs', sizeBytes, spareBytes, reserveBytes }: Pool): string {
  return kind === 'budget'
    ? `${holders} hold ${formatBytes(sizeBytes - spareBytes)} of a budget of ${formatBytes(sizeBytes)}`
    : `${name} has ${formatBytes(spareBytes + reserveBytes)} available and must keep ${formatBytes(reserveBytes)}`;
}

function describeShortage(pool: Pool, growth: number): string {
  const trend = growth > SLOW_GROWTH * pool.sizeBytes ? `; use grows by ${formatBytes(growth * 1000)}/s` : '';
  return describeUse(pool) + trend;
}

/** The first choice that leaves another job running in the pool. */
function chooseVictim(projection: Projection, pool: Pool): JobView | undefined {
  const active = projection.active(pool);
  return projection.candidates(pool).find((job) => active.some((other) => other !== job) || job.isStopped);
}

/**
 * The application to take apart, where a dump of it whole can't be had or would do harm: it is the last job running, or
 * it is a row of workers, such as a build's, that might never fit again all at once.
 */
function chooseSplit(projection: Projection, pool: Pool, victim: JobView | undefined): JobView | undefined {
  const { minSizeBytes } = projection.policy;
  const largeOf = (job: JobView): JobView[] => job.members.filter(({ ownBytes }) => ownBytes >= minSizeBytes);
  if (!victim) return projection.candidates(pool).find((job) => largeOf(job).length > 1);
  const workers = largeOf(victim).filter((member) => member.isBusy(projection.world.now));
  return !projection.isPeer(victim) && workers.length > 1 && victim.sharedBytes < minSizeBytes ? victim : undefined;
}

function leadOfSplit(jobs: readonly JobView[], split: JobView, pool: Pool, { world, policy }: Projection): number {
  const processes = jobs.flatMap((job) => job.members);
  const largest = split.members.reduce((most, member) => (member.ownBytes > most.ownBytes ? member : most));
  return leadBytes(processes, largest, pool, world.pace, policy);
}

function warnOfNoVictim(projection: Projection, pool: Pool, trouble: string): void {
  const [last, ...others] = projection.active(pool);
  const why = last && others.length === 0 ? `${last.title} is the last job running` : 'no chosen process can be dumped';
  projection.warn(pool.name, `${trouble}, but ${why}`);
}

export function relieveShortage(projection: Projection, pool: Pool): void {
  const { world, policy } = projection;
  while (projection.mayBegin('dumping')) {
    const [paused] = projection.partlyDumped(pool);
    const victim = paused ?? chooseVictim(projection, pool);
    const running = projection.inPhase('running', pool);
    // No other job is paused while one that is being dumped has more to give.
    const comingBytes = projection.leavingBytes(pool) + (paused ? 0 : projection.remainingBytes(pool));
    const spareBytes = projection.spareBytes(pool) + comingBytes;
    const split = paused ? undefined : chooseSplit(projection, pool, victim);
    if (split) {
      if (spareBytes < leadOfSplit(running, split, pool, projection)) projection.split(split, describeUse(pool));
      return;
    }
    const lackingBytes = (victim ? leadBytes(running, victim, pool, world.pace, policy) : 0) - spareBytes;
    if (lackingBytes <= 0) return;
    if (!victim) {
      if (comingBytes === 0) warnOfNoVictim(projection, pool, describeUse(pool));
      return;
    }
    const others = running.filter((job) => job !== victim);
    const reason = describeShortage(pool, growthOf(running) + (pool.otherGrowth ?? 0));
    projection.dump(victim, pool.kind, reason, lackingBytes + headroomBytes(others, pool, world.pace));
  }
}

/** One step at a time: pressure doesn't say how much is missing, and is measured afresh after each dump. */
export function relievePressure(projection: Projection, pool: Pool): void {
  const { maxPressure = Number.POSITIVE_INFINITY } = projection.policy;
  if (pool.pressure < maxPressure || projection.inPhase('dumping', pool).length > 0) return;
  const trouble = `work in ${pool.name} waits for memory ${Math.round(100 * pool.pressure)}% of the time`;
  const [paused] = projection.partlyDumped(pool);
  const victim = paused ?? chooseVictim(projection, pool);
  const split = paused ? undefined : chooseSplit(projection, pool, victim);
  if (split) projection.split(split, trouble);
  else if (victim) projection.dump(victim, 'pressure', trouble, MAX_FORECAST_SHARE * pool.sizeBytes);
  else warnOfNoVictim(projection, pool, trouble);
}

/**
 * Holds a growing job from the decision to dump it, as its dump soon would. When the forecast was too low, or the disk
 * is slow, it holds the other growing jobs too, until the images are written.
 */
export function holdGrowth(projection: Projection, pool: Pool): void {
  const isGrowing = (job: JobView): boolean => job.growth > SLOW_GROWTH * pool.sizeBytes;
  const leaving = projection.inPhase('dumping', pool);
  if (leaving.length === 0) return;
  const starting = leaving.filter((job) => job.phase !== 'dumped' && !job.isGivingMore);
  for (const job of starting.filter(isGrowing)) projection.hold(job, 'its dump is starting');
  const growing = projection.inPhase('running', pool).filter((job) => isGrowing(job) && !job.rule?.isOnlyForResting);
  const childBytes = pool.kind === 'memory' ? CHILD_BYTES * leaving.length : 0;
  // Where a start is slow, so is the watcher's next look. A hold costs little, so it errs early.
  const { tickMs, startMs } = projection.world.pace;
  const isClose = projection.spareBytes(pool) < CAUTION * growthOf(growing) * (tickMs + startMs) + childBytes;
  for (const job of growing) {
    if (isClose || job.isHeld) projection.hold(job, `it would outgrow ${pool.name} before a dump has made room`);
  }
}
