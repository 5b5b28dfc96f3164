import { formatDuration } from '../../text/durations.ts';
import { isDueAsIdle } from './idle.ts';
import { Projection } from './projection.ts';
import { bringBack } from './restores.ts';
import { holdGrowth, relievePressure, relieveShortage } from './shortage.ts';
import type { Decision, Rules, World } from './world.ts';

function dumpResting(projection: Projection): void {
  const { stoppedForMs = Number.POSITIVE_INFINITY } = projection.rules;
  const { now, jobs, pace } = projection.world;
  for (const job of jobs.filter((one) => projection.isDumpable(one))) {
    const stoppedMs = now - (job.stoppedSince ?? now);
    const isDue = job.isStopped ? stoppedMs >= stoppedForMs : isDueAsIdle(job, projection.rules, pace, now);
    if (!isDue || !projection.mayBegin('dumping')) continue;
    if (job.isStopped)
      projection.dump(
        job,
        'stopped',
        `it has been ${job.isFrozen ? 'frozen' : 'stopped'} for ${formatDuration(stoppedMs)}`,
      );
    else projection.dump(job, 'idle', `it has been idle for ${formatDuration(job.idleMs(now))}`);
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
