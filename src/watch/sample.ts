import { isStopped } from '../operations/wake/signals.ts';
import type { Process } from '../processes/process.ts';
import type { Job, Sample } from './policy/job.ts';

/** What the policy is told of a process that has just been sampled. */
export function toSample(process: Process, job: Job, isFrozen: boolean, includeShared: boolean): Sample {
  const { state, rssBytes, anonBytes, ownBytes, cpuMs } = process;
  // A stopped process is runnable for an instant when it is seized, and when it is let go.
  const isPassing = state === 'R' && job.phase !== 'running' && process.cpuPercent === 0;
  return {
    rssBytes,
    ownBytes: includeShared ? ownBytes : process.privateFreeableBytes,
    lazyFreeBytes: anonBytes - ownBytes,
    cpuMs,
    isFrozen,
    isStopped: isFrozen || ((isPassing ? undefined : isStopped(state, process)) ?? (job.isStopped && !job.isFrozen)),
    // On a crowded machine, a job that wants the CPU may get next to none.
    hasWorked: process.staysRunnable,
  };
}
