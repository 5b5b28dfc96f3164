import { formatDuration } from '../../text/durations.ts';
import { formatBytes } from '../../text/sizes.ts';
import { mayLeaveGpu } from './gpu.ts';
import { idleForMsOf, isDueAsIdle } from './idle.ts';
import { type JobView, Projection } from './projection.ts';
import { bringBack } from './restores.ts';
import { holdGrowth, relievePressure, relieveShortage } from './shortage.ts';
import type { Decision, Policy, World } from './world.ts';

function dumpResting(projection: Projection): void {
  const { now, jobs, pace } = projection.world;
  const restMs = (job: JobView): number => (job.isStopped ? now - (job.stoppedSince ?? now) : job.idleMs(now));
  const hasRested = (job: JobView, stoppedForMs = Number.POSITIVE_INFINITY): boolean =>
    job.isStopped ? restMs(job) >= stoppedForMs : isDueAsIdle(job, pace, now);
  const isDueByRule = (job: JobView): boolean =>
    hasRested(job, job.rule?.stoppedForMs) && (job.isStopped || idleForMsOf(job) === job.rule?.idleForMs);
  // Each dump for a GPU's sake waits for a reading that shows what the last one gave.
  const isDueForGpu = (job: JobView): boolean =>
    !!job.gpu?.room?.isShort && job.gpu.room.isCurrent && hasRested(job, job.rule?.shortGpu?.stoppedForMs);
  const isDue = (job: JobView): boolean => isDueByRule(job) || isDueForGpu(job);
  const rank = (job: JobView): number => Number(!job.isStopped && !isDueByRule(job));
  // Only a few dumps run at once, so jobs that are woken often must not keep the others from their turn.
  const due = jobs
    .filter((job) => projection.isDumpable(job) && job.awakeUntil <= now && isDue(job))
    .sort((a, b) => rank(a) - rank(b) || restMs(b) - restMs(a));
  for (const job of due) {
    if (!projection.mayBegin('dumping')) return;
    if (!mayLeaveGpu(projection, job)) continue;
    const room = isDueByRule(job) ? undefined : job.gpu?.room;
    const shortage = room ? `, and ${room.name} has only ${formatBytes(room.freeBytes)} free` : '';
    const state = job.isStopped ? (job.isFrozen ? 'frozen' : 'stopped') : 'idle';
    const reason = `it has been ${state} for ${formatDuration(restMs(job))}${shortage}`;
    projection.dump(job, job.isStopped ? 'stopped' : 'idle', reason);
  }
}

/** The policy: what to do now. It reads nothing but its arguments, and changes nothing. */
export function decide(world: World, policy: Policy): Decision[] {
  const projection = new Projection(world, policy);
  for (const { name, warning } of world.pools) if (warning) projection.warn(`figures of ${name}`, warning);
  const enforced = world.pools.filter((pool) => pool.isEnforced);
  for (const pool of enforced) relieveShortage(projection, pool);
  for (const pool of world.pools) relievePressure(projection, pool);
  bringBack(projection);
  dumpResting(projection);
  for (const pool of enforced) holdGrowth(projection, pool);
  return projection.decisions;
}
