// Carries out the policy's decisions, and looks after what it has dumped.

import { toFailure } from '../errors.ts';
import type { DumpCause, RestoreCause, WatchEvent } from '../operations/watch-events.ts';
import { isAlive, residentBytes } from '../proc/target.ts';
import { stateOf } from '../processes/dump-state.ts';
import { formatDuration } from '../text/durations.ts';
import { nameOf } from '../text/names.ts';
import { formatBytes } from '../text/sizes.ts';
import type { InputWatch } from '../wake/input.ts';
import { DumpedJob } from './dumped-job.ts';
import type { Executor, Log } from './executor.ts';
import { GrowthHolds } from './hold-growth.ts';
import type { IdleChecks } from './idle/idle-checks.ts';
import { discardImage, listWatchedDumps, type WatchedDump } from './ownership.ts';
import type { Pacer } from './pacer.ts';
import { forecastDumpMs } from './policy/idle.ts';
import type { Job } from './policy/job.ts';
import type { Pool } from './policy/world.ts';
import type { Storage } from './settings.ts';

export class LiveExecutor implements Executor {
  private readonly dumped = new Map<Job, DumpedJob>();
  private readonly holds = new GrowthHolds();

  constructor(
    private readonly storage: Storage,
    private readonly pacer: Pacer,
    private readonly idleChecks: IdleChecks,
    private readonly log: Log,
  ) {}

  get inputs(): InputWatch[] {
    return [...this.dumped].flatMap(
      ([job, { triggers }]) => (job.phase === 'dumped' && !job.wakeRequest && triggers.input) || [],
    );
  }

  async dump(job: Job, cause: DumpCause): Promise<void> {
    job.beginDump(cause, performance.now());
    try {
      const dumped = new DumpedJob(job, cause, this.storage);
      this.dumped.set(job, dumped);
      const { ownBytes, startMs, freedBytes, elapsedMs } = await dumped.dump(() => this.handOver(job, dumped));
      job.endDump(ownBytes, performance.now());
      this.pacer.learn(startMs, freedBytes, elapsedMs);
      this.tell(job, 'dumped', `Dumped ${nameOf(job.target)}: freed ${formatBytes(freedBytes)}`, {
        freedBytes,
        elapsedMs,
      });
      job.wakeRequest ??= dumped.triggers.listenAgain();
    } catch (error) {
      this.release(job);
      this.fail(job, 'dump', error);
    }
    this.holds.takeBack(job);
  }

  async restore(job: Job, cause: RestoreCause): Promise<void> {
    const dumped = this.dumped.get(job);
    if (!dumped) return;
    job.beginRestore(cause);
    try {
      const { restoredBytes, elapsedMs } = await dumped.restore();
      const message = `Restored ${nameOf(job.target)}: ${formatBytes(restoredBytes)} back in memory`;
      job.endRestore(performance.now());
      this.release(job);
      this.tell(job, 'restored', message, { restoredBytes, elapsedMs });
    } catch (error) {
      this.fail(job, 'restore', error);
    }
  }

  holdOnly(jobs: readonly Job[]): Promise<Job[]> {
    return this.holds.holdOnly(jobs);
  }

  listen(): void {
    for (const [job, dumped] of this.dumped) {
      if (job.phase === 'dumping') job.wakeRequest ??= dumped.triggers.checkDeadline();
      if (job.phase === 'dumping' && job.wakeRequest) dumped.cancelDump();
      if (job.phase !== 'dumped') continue;
      if (dumped.isStillDumped()) job.wakeRequest ??= dumped.triggers.check();
      // One that is ending has lost its mark along with its memory.
      else if (residentBytes(job.target) > 0) {
        job.endRestore(performance.now());
        this.release(job);
        this.tell(job, 'restored', `${nameOf(job.target)} was restored by someone else`);
      }
    }
  }

  adopt(find: (pid: number) => Job | undefined): boolean {
    const before = this.dumped.size;
    for (const dump of listWatchedDumps()) {
      const job = find(dump.record.pid);
      if (job && this.dumped.has(job)) continue;
      if (job && stateOf(dump.record) === 'dumped') this.takeOver(job, dump);
      else discardImage(dump.record);
    }
    return this.dumped.size > before;
  }

  adjust(pools: readonly Pool[]): readonly Pool[] {
    return pools;
  }

  forget(job: Job): void {
    this.release(job);
    if (job.phase === 'dumped') this.tell(job, 'gone', `${nameOf(job.target)} ended while it was dumped`);
  }

  cancelDumps(): void {
    for (const [job, dumped] of this.dumped) if (job.phase === 'dumping') dumped.cancelDump();
  }

  private async handOver(job: Job, dumped: DumpedJob): Promise<void> {
    this.idleChecks.checkLast(job);
    if (job.wakeRequest) dumped.cancelDump();
    await this.holds.handOver(job);
  }

  private takeOver(job: Job, { record, cause, dueMs }: WatchedDump): void {
    const ageMs = Math.max(0, Date.now() - record.createdMs);
    job.adopt(cause, Math.max(record.freedBytes ?? 0, record.memoryBytes ?? 0), performance.now() - ageMs);
    const dumped = new DumpedJob(job, cause, this.storage, record);
    this.dumped.set(job, dumped);
    if (dueMs !== undefined) dumped.wakeBefore(dueMs - Date.now(), forecastDumpMs(this.pacer.pace, job.ownBytes));
    // Whatever is unread may have come while nobody was listening, so it counts.
    job.wakeRequest ??= dumped.triggers.listenAgain();
    const message = `Picked up ${nameOf(job.target)}, which a watcher dumped ${formatDuration(ageMs)} ago`;
    this.tell(job, 'adopted', message, { cause });
  }

  private release(job: Job): void {
    const dumped = this.dumped.get(job);
    this.dumped.delete(job);
    dumped?.[Symbol.dispose]();
  }

  private fail(job: Job, verb: 'dump' | 'restore', error: unknown): void {
    const { kind, message, remedy } = toFailure(error);
    const details = { error: { kind, message, remedy } };
    if (kind === 'cancelled' && verb === 'dump' && job.wakeRequest) {
      const why = job.wakeRequest.reason;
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
