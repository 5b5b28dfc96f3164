import { isDueAsIdle, isIdleEnough } from '../policy/idle.ts';
import type { Job } from '../policy/job.ts';
import type { Pace, Rules } from '../policy/world.ts';
import { IdleCheck } from './idle-check.ts';

function takeEarliestDeadline(job: Job): void {
  job.deadline = Math.min(...job.members.map(({ deadline }) => deadline));
}

/** One check for each process of a job that is large enough to dump. Without `--idle-for` there are none. */
export class IdleChecks {
  private readonly checks = new Map<Job, IdleCheck>();

  constructor(
    private readonly rules: Rules,
    private readonly warn: (topic: string, reason: string) => void,
  ) {}

  update(jobs: readonly Job[], pace: Pace, now: number): void {
    const { idleForMs, minSizeBytes } = this.rules;
    if (idleForMs === undefined) return;
    const large = jobs.filter((job) => job.ownBytes >= minSizeBytes);
    const members = new Set(large.flatMap((job) => job.members));
    for (const member of this.checks.keys()) if (!members.has(member)) this.forget(member);
    for (const job of large) {
      const checks = job.members.map((member) => this.checkOf(member, idleForMs));
      for (const check of checks) check.update(now);
      takeEarliestDeadline(job);
      if (isDueAsIdle(job, this.rules, pace, now)) for (const check of checks) check.confirm(now);
      takeEarliestDeadline(job);
      const obstacle = checks.find((check) => check.obstacle)?.obstacle;
      if (obstacle && isIdleEnough(job, this.rules, now)) {
        this.warn(`idle ${job.target.pid}`, `${job.title} is idle, but is left alone: ${obstacle}`);
      }
    }
  }

  /** For the moment when a job's dump is about to hold it. */
  checkLast(job: Job): void {
    if (job.cause === 'idle' && job.members.some((member) => this.checks.get(member)?.hasNewWait())) {
      job.wakeRequest ??= { cause: 'deadline', reason: 'it has begun a wait that must end on time' };
    }
  }

  private checkOf(member: Job, idleForMs: number): IdleCheck {
    const check = this.checks.get(member) ?? new IdleCheck(member, idleForMs);
    this.checks.set(member, check);
    return check;
  }

  private forget(job: Job): void {
    this.checks.get(job)?.[Symbol.dispose]();
    this.checks.delete(job);
  }
}
