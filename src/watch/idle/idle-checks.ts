import { AWAITING_SERVER } from '../jupyter/inquiry.ts';
import { describeGpuDoubt } from '../policy/gpu.ts';
import { idleForMsOf, isIdleEnough } from '../policy/idle.ts';
import type { Job } from '../policy/job.ts';
import type { Settings } from '../settings.ts';
import { IdleCheck } from './idle-check.ts';

function takeEarliestDeadline(job: Job): void {
  job.deadline = Math.min(...job.members.map(({ deadline }) => deadline));
}

/** One check for each process of a job that is large enough to dump. A job whose rule has no `idle-for` has none. */
export class IdleChecks {
  private readonly checks = new Map<Job, IdleCheck>();

  constructor(
    private readonly settings: Settings,
    private readonly warn: (topic: string, reason: string, job: Job) => void,
  ) {}

  update(jobs: readonly Job[], now: number): void {
    const { minSizeBytes } = this.settings.policy;
    const large = jobs.filter((job) => idleForMsOf(job) !== undefined && job.ownBytes >= minSizeBytes);
    const members = new Set(large.flatMap((job) => job.members));
    for (const member of this.checks.keys()) if (!members.has(member)) this.forget(member);
    for (const job of large) {
      const checks = job.members.map((member) => this.checkOf(member, idleForMsOf(job) ?? 0, now));
      for (const check of checks) check.update(now);
      const isCandidate = isIdleEnough(job, now) && job.retryAt <= now;
      if (isCandidate && !checks.some((check) => check.obstacle)) for (const check of checks) check.confirm(now);
      takeEarliestDeadline(job);
      if (job.phase === 'running' && describeGpuDoubt(job)) job.deadline = now;
      const obstacle = this.obstacleOf(job);
      if (obstacle && obstacle !== AWAITING_SERVER && isIdleEnough(job, now)) {
        this.warn(`idle ${job.target.pid}`, `${job.title} is idle, but is left alone: ${obstacle}`, job);
      }
    }
  }

  obstacleOf(job: Job): string | undefined {
    const doubt = describeGpuDoubt(job);
    if (doubt) return job.gpu?.isAwaited ? undefined : doubt;
    const checks = job.members.map((member) => this.checks.get(member));
    return checks.map((check) => check?.obstacle).find(Boolean) ?? checks.map((check) => check?.veto).find(Boolean);
  }

  /** For when a job's dump is about to hold it, and again once it does. Asks for the job back if it is idle no more. */
  judgeAgain(job: Job, isHeld: boolean): void {
    if (job.cause !== 'idle') return;
    if (job.gpu && (job.gpu.workedAt ?? job.phaseSince) >= job.phaseSince - (idleForMsOf(job) ?? 0) / 2)
      job.wakeRequest ??= { cause: 'input', reason: describeGpuDoubt(job) ?? 'it has had work on its GPU meanwhile' };
    for (const member of job.members) {
      const check = this.checks.get(member);
      job.wakeRequest ??= check ? check.judgeAgain(isHeld) : { cause: 'input', reason: 'it has started a process' };
    }
  }

  private checkOf(member: Job, idleForMs: number, now: number): IdleCheck {
    if (member.phase === 'running' && (this.checks.get(member)?.idleForMs ?? idleForMs) !== idleForMs) {
      this.forget(member);
      // The time decides what a tick is, so what was seen under another proves nothing.
      member.noteWork(now);
    }
    const check = this.checks.get(member) ?? new IdleCheck(member, idleForMs);
    this.checks.set(member, check);
    return check;
  }

  private forget(job: Job): void {
    this.checks.get(job)?.[Symbol.dispose]();
    this.checks.delete(job);
  }
}
