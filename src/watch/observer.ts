// How the status, the log and the metrics are joined to a watcher.
import type { Executor } from './executor.ts';
import type { GpuJobs } from './gpu-jobs.ts';
import type { Job } from './policy/job.ts';
import type { Settings } from './settings.ts';
import type { Tracker } from './tracker.ts';

/** What a watcher lets be seen of itself. */
export interface WatcherView extends Pick<Executor, 'sizes'> {
  readonly settings: Settings;
  readonly tracker: Pick<Tracker, 'jobs' | 'find' | 'ruleOf'>;
  readonly gpus: Pick<GpuJobs, 'figures'>;
  /** What keeps it from counting as idle. */
  obstacleOf(job: Job): string | undefined;
  lookNow(): void;
}

export interface Observer {
  open(view: WatcherView): void;
  /** At every look, before the policy decides. */
  see(jobs: readonly Job[], now: number): void;
}
