import { nameOf } from '../../text/names.ts';
import { isDueAsIdle, isIdleEnough } from '../policy/idle.ts';
import type { Job } from '../policy/job.ts';
import type { Pace, Rules } from '../policy/world.ts';
import { IdleCheck } from './idle-check.ts';

/** One check for each job that is large enough to dump. Without `--idle-for` there are none. */
export class IdleChecks {
  private readonly checks = new Map<Job, IdleCheck>();

  constructor(
    private readonly rules: Rules,
    private readonly warn: (topic: string, reason: string) => void,
  ) {}

  update(jobs: readonly Job[], pace: Pace, now: number): void {
    const { idleForMs, minSizeBytes } = this.rules;
    if (idleForMs === undefined) return;
    const large = new Set(jobs.filter((job) => job.ownBytes >= minSizeBytes));
    for (const job of this.checks.keys()) if (!large.has(job)) this.forget(job);
    for (const job of large) {
      const check = this.checks.get(job) ?? new IdleCheck(job, idleForMs);
      this.checks.set(job, check);
      check.update(now);
      if (isDueAsIdle(job, this.rules, pace, now)) check.confirm(now);
      if (check.obstacle && isIdleEnough(job, this.rules, now)) {
        this.warn(`idle ${job.target.pid}`, `${nameOf(job.target)} is idle, but is left alone: ${check.obstacle}`);
      }
    }
  }

  /** For the moment when a job's dump is about to hold it. */
  checkLast(job: Job): void {
    if (job.cause === 'idle' && this.checks.get(job)?.hasNewWait()) {
      job.wakeRequest ??= { cause: 'deadline', reason: 'it has begun a wait that must end on time' };
    }
  }

  private forget(job: Job): void {
    this.checks.get(job)?.[Symbol.dispose]();
    this.checks.delete(job);
  }
}
