// Keeping growing jobs still for the moments that a dump takes. Unlike SIGSTOP, a trace shows nothing to a job's shell,
// and ends with the watcher however that ends.
import { attachRunning } from '../engine/ptrace/attach.ts';
import type { Job } from './policy/job.ts';

export class GrowthHolds {
  /** By each process's own job. */
  private readonly holds = new Map<Job, Promise<Disposable | undefined>>();
  /** Those that a dump has taken over, and those that can't be traced, whose dumps will say why. */
  private readonly barred = new WeakSet<Job>();

  /** Returns the jobs that are newly held. */
  async holdOnly(jobs: readonly Job[]): Promise<Job[]> {
    const members = new Set(jobs.flatMap((job) => job.members));
    for (const member of [...this.holds.keys()]) if (!members.has(member)) await this.release(member);
    const isHeld = (job: Job): boolean => job.members.some((member) => member.isHeld);
    const free = jobs.filter((job) => !isHeld(job));
    for (const member of members) if (!this.holds.has(member) && !this.barred.has(member)) await this.hold(member);
    return free.filter(isHeld);
  }

  /** Lets go of a job, and keeps off it until `takeBack`. A process can have only one tracer. */
  async handOver({ members }: Job): Promise<void> {
    for (const member of members) this.barred.add(member);
    for (const member of members) await this.release(member);
  }

  takeBack({ members }: Job): void {
    for (const member of members) this.barred.delete(member);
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
