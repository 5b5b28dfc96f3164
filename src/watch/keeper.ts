// Carries out the policy's decisions, and looks after what it has dumped.

import { toFailure } from '../errors.ts';
import { stateOf } from '../operations/images.ts';
import { isAlive, residentBytes } from '../proc/target.ts';
import { formatDuration } from '../text/durations.ts';
import { formatBytes } from '../text/sizes.ts';
import { Brake } from './brake.ts';
import { Custody } from './custody.ts';
import type { Doorbell } from './doorbell.ts';
import { type Log, nameOf, type WatchEvent } from './events.ts';
import type { Hands } from './hands.ts';
import { discardImage, listWatchedDumps, type WatchedDump } from './ownership.ts';
import type { Pacer } from './pacer.ts';
import type { DumpCause, Job, RestoreCause } from './policy/job.ts';
import type { Pool } from './policy/world.ts';
import type { Storage } from './settings.ts';

export class Keeper implements Hands {
  private readonly kept = new Map<Job, Custody>();
  private readonly brake = new Brake();

  constructor(
    private readonly storage: Storage,
    private readonly pacer: Pacer,
    private readonly log: Log,
  ) {}

  get bells(): Doorbell[] {
    return [...this.kept].flatMap(([job, { alarm }]) => (job.phase === 'dumped' && !job.call && alarm.bell) || []);
  }

  async dump(job: Job, cause: DumpCause): Promise<void> {
    job.beginDump(cause, performance.now());
    try {
      const custody = new Custody(job, cause, this.storage);
      this.kept.set(job, custody);
      const { ownBytes, startMs, freedBytes, elapsedMs } = await custody.dump(() => this.brake.handOver(job));
      job.endDump(ownBytes, performance.now());
      this.pacer.learn(startMs, freedBytes, elapsedMs);
      this.tell(job, 'dumped', `Dumped ${nameOf(job.target)}: freed ${formatBytes(freedBytes)}`, {
        freedBytes,
        elapsedMs,
      });
      job.call ??= custody.alarm.rewire();
    } catch (error) {
      this.release(job);
      this.fail(job, 'dump', error);
    }
    this.brake.takeBack(job);
  }

  async restore(job: Job, cause: RestoreCause): Promise<void> {
    const custody = this.kept.get(job);
    if (!custody) return;
    job.beginRestore(cause);
    try {
      const { restoredBytes, elapsedMs } = await custody.restore();
      const message = `Restored ${nameOf(job.target)}: ${formatBytes(restoredBytes)} back in memory`;
      job.endRestore(performance.now());
      this.release(job);
      this.tell(job, 'restored', message, { restoredBytes, elapsedMs });
    } catch (error) {
      this.fail(job, 'restore', error);
    }
  }

  holdOnly(jobs: readonly Job[]): Promise<Job[]> {
    return this.brake.holdOnly(jobs);
  }

  listen(): void {
    for (const [job, custody] of this.kept) {
      if (job.phase === 'dumping' && job.call) custody.cancel();
      if (job.phase !== 'dumped') continue;
      if (custody.isStillDumped()) job.call ??= custody.alarm.check();
      // One that is ending has lost its mark along with its memory.
      else if (residentBytes(job.target) > 0) {
        job.endRestore(performance.now());
        this.release(job);
        this.tell(job, 'restored', `${nameOf(job.target)} was restored by someone else`);
      }
    }
  }

  adopt(find: (pid: number) => Job | undefined): boolean {
    const before = this.kept.size;
    for (const dump of listWatchedDumps()) {
      const job = find(dump.record.pid);
      if (job && this.kept.has(job)) continue;
      if (job && stateOf(dump.record) === 'dumped') this.takeOver(job, dump);
      else discardImage(dump.record);
    }
    return this.kept.size > before;
  }

  adjust(pools: readonly Pool[]): readonly Pool[] {
    return pools;
  }

  forget(job: Job): void {
    this.release(job);
    if (job.phase === 'dumped') this.tell(job, 'gone', `${nameOf(job.target)} ended while it was dumped`);
  }

  cancelDumps(): void {
    for (const [job, custody] of this.kept) if (job.phase === 'dumping') custody.cancel();
  }

  private takeOver(job: Job, { record, cause }: WatchedDump): void {
    const ageMs = Math.max(0, Date.now() - record.createdMs);
    job.adopt(cause, Math.max(record.freedBytes ?? 0, record.memoryBytes ?? 0), performance.now() - ageMs);
    const custody = new Custody(job, cause, this.storage, record);
    this.kept.set(job, custody);
    // Whatever is unread may have come while nobody was listening, so it rings.
    job.call ??= custody.alarm.rewire();
    const message = `Picked up ${nameOf(job.target)}, which a watcher dumped ${formatDuration(ageMs)} ago`;
    this.tell(job, 'adopted', message, { cause });
  }

  private release(job: Job): void {
    const custody = this.kept.get(job);
    this.kept.delete(job);
    custody?.[Symbol.dispose]();
  }

  private fail(job: Job, verb: 'dump' | 'restore', error: unknown): void {
    const { kind, message, remedy } = toFailure(error);
    const details = { error: { kind, message, remedy } };
    if (kind === 'cancelled' && verb === 'dump' && job.call) {
      const why = job.call.reason;
      job.callOff(performance.now());
      this.tell(job, 'failed', `Called off the dump of ${nameOf(job.target)}: ${why}`, details);
      return;
    }
    const waitMs = job.fail(performance.now());
    const state = verb === 'dump' ? 'It is untouched' : 'It is still dumped';
    const next = isAlive(job.target) ? ` ${state}, and may be tried again in ${formatDuration(waitMs)}.` : '';
    this.tell(job, 'failed', `Cannot ${verb} ${nameOf(job.target)}: ${message}.${next} ${remedy}`.trim(), details);
  }

  private tell({ target }: Job, event: WatchEvent['event'], message: string, details: Partial<WatchEvent> = {}): void {
    this.log({ event, pid: target.pid, name: target.name, ...details, message });
  }
}
