// Keeping growing jobs still for the moments that a dump takes. Unlike SIGSTOP, a trace shows nothing to a job's shell,
// and ends with the watcher however that ends.
import { setTimeout as sleep } from 'node:timers/promises';
import { attachRunning } from '../engine/ptrace/holding/attach.ts';
import type { Job } from './policy/job.ts';

/** A thread that waits for a disk doesn't stop until that answers. Its hold then goes on being taken in the background. */
const PATIENCE_MS = 100;

export class GrowthHolds {
  /** By each process's own job. */
  private readonly holds = new Map<Job, Promise<Disposable | undefined>>();
  /** Those that are to be let go as soon as they are held. */
  private readonly releases = new Map<Job, Promise<void>>();
  /** Those that a dump has taken over, and those that can't be traced, whose dumps will say why. */
  private readonly barred = new WeakSet<Job>();

  /** Returns the jobs that are newly held. */
  async holdOnly(jobs: readonly Job[]): Promise<Job[]> {
    const members = new Set(jobs.flatMap((job) => job.members));
    const isHeld = (job: Job): boolean => job.members.some((member) => member.isHeld);
    const free = jobs.filter((job) => !isHeld(job));
    const changes = [...this.holds.keys()].filter((one) => !members.has(one)).map((one) => this.release(one));
    for (const member of members) {
      if (!this.holds.has(member) && !this.releases.has(member) && !this.barred.has(member))
        changes.push(this.hold(member));
    }
    if (changes.length > 0) await Promise.race([Promise.all(changes), sleep(PATIENCE_MS, undefined, { ref: false })]);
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
    if (!hold) return this.releases.get(job);
    this.holds.delete(job);
    const letGo = async (): Promise<void> => {
      using _attachment = await hold;
      this.releases.delete(job);
      job.isHeld = false;
    };
    this.releases.set(job, letGo());
    await this.releases.get(job);
  }
}
