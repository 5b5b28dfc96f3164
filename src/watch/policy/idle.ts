// When an idle job is worth a dump.
import type { JobView } from './projection.ts';
import type { Pace } from './world.ts';

/** A job that is woken again and again must be idle for longer, up to this many times as long. */
const MAX_PATIENCE = 8;
/** A job is due back this long before its deadline, on top of the time that its restore may take. */
const EARLY_MS = 1000;
/** A dump that would last less than this is not worth making. */
const LEAST_DUMPED_MS = 1000;
/** A GPU's memory goes to RAM, and from there to the image. */
const GPU_COPIES = 2;

export function forecastDumpMs({ startMs, writeBytesPerMs }: Pace, bytes: number): number {
  return startMs + bytes / writeBytesPerMs;
}

/** How long before a deadline to start a restore, after a dump that took `dumpMs`. A restore is seldom the slower. */
export function wakingLeadMs(dumpMs: number): number {
  return EARLY_MS + 2 * dumpMs;
}

/** The time that its idleness is judged by. One that only a short GPU would dump is watched for that all along. */
export function idleForMsOf({ rule, gpu }: JobView): number | undefined {
  const shortMs = gpu && rule?.shortGpu?.idleForMs;
  if (shortMs === undefined || rule?.idleForMs === undefined) return shortMs ?? rule?.idleForMs;
  return gpu?.room?.isShort ? Math.min(shortMs, rule.idleForMs) : rule.idleForMs;
}

export function idleTimeNeededMs(job: JobView): number {
  return (idleForMsOf(job) ?? Number.POSITIVE_INFINITY) * Math.min(2 ** job.relapses, MAX_PATIENCE);
}

export function isIdleEnough(job: JobView, now: number): boolean {
  return job.phase === 'running' && !job.isStopped && job.idleMs(now) >= idleTimeNeededMs(job);
}

export function isDueAsIdle(job: JobView, pace: Pace, now: number): boolean {
  const dumpMs = forecastDumpMs(pace, job.ownBytes + GPU_COPIES * (job.gpu?.bytes ?? 0));
  const hasTime = job.deadline - now >= dumpMs + LEAST_DUMPED_MS + wakingLeadMs(dumpMs);
  return hasTime && job.retryAt <= now && isIdleEnough(job, now);
}
