// Keeping growing jobs still for the moments that a dump takes. Unlike SIGSTOP, a trace shows nothing to a job's shell,
// and ends with the watcher however that ends.
import { attachRunning } from '../engine/ptrace/attach.ts';
import type { Job } from './policy/job.ts';

export class GrowthHolds {
  private readonly holds = new Map<Job, Promise<Disposable | undefined>>();
  /** Those that a dump has taken over, and those that can't be traced, whose dumps will say why. */
  private readonly barred = new WeakSet<Job>();

  /** Returns the jobs that are newly held. */
  async holdOnly(jobs: readonly Job[]): Promise<Job[]> {
    for (const job of [...this.holds.keys()]) if (!jobs.includes(job)) await this.release(job);
    const fresh = jobs.filter((job) => !this.holds.has(job) && !this.barred.has(job));
    for (const job of fresh) if (!this.barred.has(job)) await this.hold(job);
    return fresh.filter((job) => job.isHeld);
  }

  /** Lets go of a job, and keeps off it until `takeBack`. A process can have only one tracer. */
  async handOver(job: Job): Promise<void> {
    this.barred.add(job);
    await this.release(job);
  }

  takeBack(job: Job): void {
    this.barred.delete(job);
  }

  private async hold(job: Job): Promise<void> {
    const hold = attachRunning(job.target, (attachment) => attachment).catch(() => void this.barred.add(job));
    this.holds.set(job, hold);
    job.isHeld = (await hold) !== undefined;
  }

  private async release(job: Job): Promise<void> {
    const hold = this.holds.get(job);
    this.holds.delete(job);
    (await hold)?.[Symbol.dispose]();
    job.isHeld = false;
  }
}
