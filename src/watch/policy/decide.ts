import { formatDuration } from '../../text/durations.ts';
import { Ledger } from './ledger.ts';
import { bringBack } from './returns.ts';
import { holdGrowth, relievePressure, relieveShortage } from './shortage.ts';
import type { Decision, Rules, World } from './world.ts';

/** A job that is woken again and again must be idle for longer, up to this many times as long. */
const MAX_PATIENCE = 8;

function dumpResting(ledger: Ledger): void {
  const { stoppedForMs = Number.POSITIVE_INFINITY, idleForMs = Number.POSITIVE_INFINITY } = ledger.rules;
  const { now, jobs } = ledger.world;
  for (const job of jobs.filter((one) => ledger.isDumpable(one))) {
    const patience = Math.min(2 ** job.relapses, MAX_PATIENCE);
    const stoppedMs = now - (job.stoppedSince ?? now);
    const isDue = job.isStopped ? stoppedMs >= stoppedForMs : job.idleMs(now) >= idleForMs * patience;
    if (!isDue || !ledger.mayBegin('dumping')) continue;
    if (job.isStopped) ledger.dump(job, 'stopped', `it has been stopped for ${formatDuration(stoppedMs)}`);
    else ledger.dump(job, 'idle', `it has been idle for ${formatDuration(job.idleMs(now))}`);
  }
}

/** The policy: what to do now. It reads nothing but its arguments, and changes nothing. */
export function decide(world: World, rules: Rules): Decision[] {
  const ledger = new Ledger(world, rules);
  const guarded = world.pools.filter((pool) => pool.isGuarded);
  for (const pool of guarded) relieveShortage(ledger, pool);
  for (const pool of world.pools) relievePressure(ledger, pool);
  bringBack(ledger);
  dumpResting(ledger);
  for (const pool of guarded) holdGrowth(ledger, pool);
  return ledger.decisions;
}
