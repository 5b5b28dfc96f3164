import { formatDuration } from '../../text/durations.ts';
import { isDueAsIdle } from './idle.ts';
import { type JobView, Projection } from './projection.ts';
import { bringBack } from './restores.ts';
import { holdGrowth, relievePressure, relieveShortage } from './shortage.ts';
import type { Decision, Rules, World } from './world.ts';

function dumpResting(projection: Projection): void {
  const { now, jobs, pace } = projection.world;
  const restMs = (job: JobView): number => (job.isStopped ? now - (job.stoppedSince ?? now) : job.idleMs(now));
  const isDue = (job: JobView): boolean =>
    job.isStopped ? restMs(job) >= (job.rule?.stoppedForMs ?? Number.POSITIVE_INFINITY) : isDueAsIdle(job, pace, now);
  // Only a few dumps run at once, so jobs that are woken often must not keep the others from their turn.
  const due = jobs
    .filter((job) => projection.isDumpable(job) && job.awakeUntil <= now && isDue(job))
    .sort((a, b) => restMs(b) - restMs(a));
  for (const job of due) {
    if (!projection.mayBegin('dumping')) return;
    const state = job.isStopped ? (job.isFrozen ? 'frozen' : 'stopped') : 'idle';
    projection.dump(job, job.isStopped ? 'stopped' : 'idle', `it has been ${state} for ${formatDuration(restMs(job))}`);
  }
}

/** The policy: what to do now. It reads nothing but its arguments, and changes nothing. */
export function decide(world: World, rules: Rules): Decision[] {
  const projection = new Projection(world, rules);
  for (const { name, warning } of world.pools) if (warning) projection.warn(`figures of ${name}`, warning);
  const enforced = world.pools.filter((pool) => pool.isEnforced);
  for (const pool of enforced) relieveShortage(projection, pool);
  for (const pool of world.pools) relievePressure(projection, pool);
  bringBack(projection);
  dumpResting(projection);
  for (const pool of enforced) holdGrowth(projection, pool);
  return projection.decisions;
}
