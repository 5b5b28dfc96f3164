// Keeping growing jobs still for the moments that another's image takes. Unlike SIGSTOP, a trace shows nothing to a
// job's shell, and ends with the watcher however that ends.
import type { Job } from './policy/job.ts';

export class Brake {
  private readonly holds = new Map<Job, Disposable>();
  /** Those that can't be traced. Their dumps will say why. */
  private readonly refused = new WeakSet<Job>();

  /** Returns the jobs that are newly held. */
  async holdOnly(jobs: readonly Job[]): Promise<Job[]> {
    for (const job of this.holds.keys()) if (!jobs.includes(job)) this.release(job);
    const fresh = [...new Set(jobs)].filter((job) => !this.holds.has(job) && !this.refused.has(job));
    for (const job of fresh) await this.hold(job);
    return fresh.filter((job) => job.isHeld);
  }

  release(job: Job): void {
    this.holds.get(job)?.[Symbol.dispose]();
    this.holds.delete(job);
    job.isHeld = false;
  }

  private async hold(job: Job): Promise<void> {
    try {
      const { attachRunning } = await import('../engine/ptrace/attach.ts');
      this.holds.set(job, await attachRunning(job.target, (attachment) => attachment));
      job.isHeld = true;
    } catch {
      this.refused.add(job);
    }
  }
}
