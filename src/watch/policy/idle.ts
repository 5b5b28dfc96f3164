// When an idle job is worth a dump.
import type { JobView } from './projection.ts';
import type { Pace } from './world.ts';

/** A job that is woken again and again must be idle for longer, up to this many times as long. */
const MAX_PATIENCE = 8;
/** A job is due back this long before its deadline, on top of the time that its restore may take. */
const EARLY_MS = 1000;
/** A dump that would last less than this is not worth making. */
const LEAST_DUMPED_MS = 1000;

export function forecastDumpMs({ startMs, writeBytesPerMs }: Pace, bytes: number): number {
  return startMs + bytes / writeBytesPerMs;
}

/** How long before a deadline to start a restore, after a dump that took `dumpMs`. A restore is seldom the slower. */
export function wakingLeadMs(dumpMs: number): number {
  return EARLY_MS + 2 * dumpMs;
}

export function idleTimeNeededMs({ rule, relapses }: JobView): number {
  return (rule?.idleForMs ?? Number.POSITIVE_INFINITY) * Math.min(2 ** relapses, MAX_PATIENCE);
}

export function isIdleEnough(job: JobView, now: number): boolean {
  return job.phase === 'running' && !job.isStopped && job.idleMs(now) >= idleTimeNeededMs(job);
}

export function isDueAsIdle(job: JobView, pace: Pace, now: number): boolean {
  const dumpMs = forecastDumpMs(pace, job.ownBytes);
  const hasTime = job.deadline - now >= dumpMs + LEAST_DUMPED_MS + wakingLeadMs(dumpMs);
  return hasTime && job.retryAt <= now && isIdleEnough(job, now);
}
