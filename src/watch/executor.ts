import type { InputWatch } from '../operations/wake/input.ts';
import type { DumpCause, RestoreCause, WatchEvent } from '../operations/watch-events.ts';
import type { GpuJobs } from './gpu-jobs.ts';
import type { Job } from './policy/job.ts';
import type { Pool } from './policy/world.ts';
import type { Tracker } from './tracker.ts';

/** `pids` are all the processes of a job of several. */
export type LogEntry = Omit<WatchEvent, 'time'> & { readonly pids?: readonly number[] };
export type Log = (entry: LogEntry) => void;

/** Whom an entry is about. */
export function subjectOf(
  { target, members }: Job,
  pids: readonly number[] = members.map((member) => member.target.pid),
): Partial<LogEntry> {
  return { pid: target.pid, name: target.name, uid: target.uid, ...(pids.length > 1 && { pids }) };
}

/** What carries out the policy's decisions: the LiveExecutor, or a dry run. No promise of theirs rejects. */
export interface Executor {
  /** Input on one of these is worth a look at once. */
  readonly inputs: readonly InputWatch[];
  /** Of a job that is running, or partly dumped. Without `bytes` it takes all. */
  dump(job: Job, cause: DumpCause, bytes?: number): Promise<void>;
  restore(job: Job, cause: RestoreCause): Promise<void>;
  /** Holds these jobs still, and lets all others go. Returns those that are newly held. */
  holdOnly(jobs: readonly Job[]): Promise<Job[]>;
  /** At every look: notices the dumped jobs that are called for, or that someone else has restored. */
  listen(): void;
  /** Between two looks: whether a lock, a deadline or a timer calls for a dumped job. */
  isAnyDue(): boolean;
  /** Now and then: takes over the dumps of watchers that have ended. Returns whether there were any. */
  adopt(tracker: Pick<Tracker, 'find' | 'gather'>, gpus: Pick<GpuJobs, 'adopt'>): boolean;
  /** The pools as they would be if the decisions had been carried out. */
  adjust(pools: readonly Pool[], jobs: readonly Job[]): readonly Pool[];
  /** The job has ended, or is no longer chosen. */
  forget(job: Job): void;
  /** What the dumps that it looks after have freed, and what their images take. */
  sizes(): { freedBytes: number; storedBytes: number };
  cancelDumps(): void;
}
