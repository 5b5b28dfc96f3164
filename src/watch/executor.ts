import type { DumpCause, RestoreCause, WatchEvent } from '../operations/watch-events.ts';
import type { InputWatch } from '../wake/input.ts';
import type { Job } from './policy/job.ts';
import type { Pool } from './policy/world.ts';

export type Log = (event: Omit<WatchEvent, 'time'>) => void;

/** What carries out the policy's decisions: the LiveExecutor, or a dry run. No promise of theirs rejects. */
export interface Executor {
  /** Input on one of these is worth a look at once. */
  readonly inputs: readonly InputWatch[];
  dump(job: Job, cause: DumpCause): Promise<void>;
  restore(job: Job, cause: RestoreCause): Promise<void>;
  /** Holds these jobs still, and lets all others go. Returns those that are newly held. */
  holdOnly(jobs: readonly Job[]): Promise<Job[]>;
  /** At every look: notices the dumped jobs that are called for, or that someone else has restored. */
  listen(): void;
  /** Now and then: takes over the dumps of watchers that have ended. Returns whether there were any. */
  adopt(find: (pid: number) => Job | undefined): boolean;
  /** The pools as they would be if the decisions had been carried out. */
  adjust(pools: readonly Pool[], jobs: readonly Job[]): readonly Pool[];
  /** The job has ended, or is no longer chosen. */
  forget(job: Job): void;
  cancelDumps(): void;
}
