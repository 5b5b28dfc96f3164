// Carries out the policy's decisions, and looks after what it has dumped.

import type { Standby } from '../client/standby.ts';
import { type FailureKind, toFailure } from '../errors.ts';
import { findReady, type InputWatch } from '../operations/wake/input.ts';
import type { DumpCause, RestoreCause, WatchEvent } from '../operations/watch-events.ts';
import { isAlive } from '../proc/target.ts';
import { stateOf } from '../processes/dump-state.ts';
import { withSizeFromProcess } from '../processes/records.ts';
import type { DumpRecord } from '../store/record.ts';
import { formatDuration } from '../text/durations.ts';
import { sum } from '../text/figures.ts';
import { nameOf } from '../text/names.ts';
import { formatBytes } from '../text/sizes.ts';
import { type Dumped, DumpedJob } from './dumped-job.ts';
import { type Executor, type Log, type LogEntry, subjectOf } from './executor.ts';
import type { GpuJobs } from './gpu-jobs.ts';
import { GrowthHolds } from './hold-growth.ts';
import type { IdleChecks } from './idle/idle-checks.ts';
import { discardImage, listDumpsToAdopt, type WatchedDump } from './ownership.ts';
import type { Pacer } from './pacer.ts';
import { forecastDumpMs } from './policy/idle.ts';
import type { Job } from './policy/job.ts';
import type { Pool } from './policy/world.ts';
import type { Settings } from './settings.ts';
import type { Tracker } from './tracker.ts';

/** Failures that one process can be the cause of. */
const OWN_FAILURES = new Set<FailureKind>(['refused', 'permission', 'not-found']);
const PARTLY_BACK = { cause: 'continued', reason: 'some of its processes are back already' } as const;

export class LiveExecutor implements Executor {
  private readonly dumped = new Map<Job, DumpedJob>();
  private readonly holds = new GrowthHolds();

  constructor(
    private readonly settings: Pick<Settings, 'storage'>,
    private readonly pacer: Pacer,
    private readonly idleChecks: IdleChecks,
    private readonly log: Log,
    private readonly standby?: Standby,
  ) {}

  get inputs(): InputWatch[] {
    return [...this.dumped].flatMap(
      ([job, { group }]) => (job.phase === 'dumped' && !job.wakeRequest && group.inputs) || [],
    );
  }

  async dump(job: Job, cause: DumpCause, bytes?: number): Promise<void> {
    const earlier = job.phase === 'dumped' ? this.dumped.get(job) : undefined;
    job.beginDump(cause, performance.now(), bytes);
    if (earlier) return this.takeMore(job, earlier, bytes);
    try {
      const dumped = new DumpedJob(job, cause, this.settings, this.standby);
      this.dumped.set(job, dumped);
      this.endDump(
        job,
        dumped,
        await dumped.dump(
          bytes,
          () => this.handOver(job, dumped),
          () => this.approve(job, dumped),
        ),
      );
      job.wakeRequest ??= dumped.ask('listenAgain');
    } catch (error) {
      const { failedPid } = this.dumped.get(job) ?? {};
      this.release(job);
      if (!this.goOnWithout(failedPid, job, error)) this.fail(job, 'dump', error);
    }
    this.holds.takeBack(job);
  }

  async restore(job: Job, cause: RestoreCause): Promise<void> {
    const dumped = this.dumped.get(job);
    if (!dumped) return;
    job.beginRestore(cause);
    try {
      const { pids, restoredBytes, elapsedMs } = await dumped.restore();
      const message = `Restored ${job.title}: ${formatBytes(restoredBytes)} back in memory`;
      job.endRestore(performance.now());
      this.release(job);
      this.tell(job, 'restored', message, { ...subjectOf(job, pids), restoredBytes, elapsedMs });
    } catch (error) {
      const count = dumped.count();
      if (count.dumped === 0 && count.back > 0) this.noteRestoreByOther(job);
      else this.fail(job, 'restore', error);
    }
  }

  holdOnly(jobs: readonly Job[]): Promise<Job[]> {
    return this.holds.holdOnly(jobs);
  }

  listen(): void {
    const ready = findReady(this.inputs);
    for (const [job, dumped] of this.dumped) {
      if (job.phase === 'dumping') job.wakeRequest ??= dumped.ask('checkDeadline');
      if (job.phase === 'dumping' && job.wakeRequest) dumped.cancelDump();
      if (job.phase !== 'dumped') continue;
      const hasInput = ready.size > 0 && dumped.group.inputs.some((input) => ready.has(input));
      if (!hasInput && !job.members.some((member) => member.hasStirred)) {
        job.wakeRequest ??= dumped.ask('checkQuiet');
        continue;
      }
      const count = dumped.count();
      if (count.dumped > 0) job.wakeRequest ??= count.back > 0 ? PARTLY_BACK : dumped.ask('check');
      else if (count.back > 0) this.noteRestoreByOther(job);
      // One that is neither dumped nor back is asked again.
      for (const member of job.members) member.hasStirred = count.dumped === 0;
    }
  }

  isAnyDue(): boolean {
    for (const [job, dumped] of this.dumped)
      if (job.phase === 'dumped' && !job.wakeRequest && dumped.ask('checkQuiet')) return true;
    return false;
  }

  adopt(tracker: Pick<Tracker, 'find' | 'gather'>, gpus: Pick<GpuJobs, 'adopt'>): boolean {
    const before = this.dumped.size;
    const groups = new Map<string, [WatchedDump, ...WatchedDump[]]>();
    const known = new Set([...this.dumped.values()].flatMap(({ ids }) => ids));
    for (const dump of listDumpsToAdopt(known)) if (!groups.get(dump.group)?.push(dump)) groups.set(dump.group, [dump]);
    for (const dumps of groups.values()) {
      const rank = ({ record, firstPid }: WatchedDump): number => (record.pid === firstPid ? 0 : record.pid);
      const records = dumps.sort((a, b) => rank(a) - rank(b)).map(({ record }) => record);
      const jobs = records.flatMap(({ pid }) => tracker.find(pid) ?? []);
      if (jobs.some((job) => this.dumped.has(job))) continue;
      const waiting = records.filter((record) => stateOf(record) === 'dumped');
      const job = tracker.gather(waiting.map(({ pid }) => pid));
      for (const { pid, gpuBytes: bytes, gpuDevice: device } of waiting) {
        const member = job?.members.find(({ target }) => target.pid === pid);
        if (member && bytes) gpus.adopt(member, { bytes, device });
      }
      // The image of a process that has ended may hold the shared memory of the others.
      if (job) this.takeOver(job, dumps[0], [...records.filter((record) => !waiting.includes(record)), ...waiting]);
      else if (waiting.length === 0) for (const record of records) discardImage(record);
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

  sizes(): { freedBytes: number; storedBytes: number } {
    const all = [...this.dumped.values()].flatMap(({ outcomes }) => outcomes);
    return { freedBytes: sum(all, (one) => one.freedBytes ?? 0), storedBytes: sum(all, (one) => one.imageBytes ?? 0) };
  }

  cancelDumps(): void {
    for (const [job, dumped] of this.dumped) if (job.phase === 'dumping') dumped.cancelDump();
  }

  private async handOver(job: Job, dumped: DumpedJob): Promise<void> {
    this.idleChecks.judgeAgain(job, false);
    if (job.wakeRequest) dumped.cancelDump();
    await this.holds.handOver(job);
  }

  /** The job stands still. What arrives from now on wakes it, and the idle check knows of all that came before. */
  private approve(job: Job, dumped: DumpedJob): void {
    job.wakeRequest ??= dumped.ask('check');
    dumped.group.ignoreUnread();
    this.idleChecks.judgeAgain(job, true);
    if (job.wakeRequest) dumped.cancelDump();
  }

  private endDump(job: Job, dumped: DumpedJob, { pids, startMs, freedBytes, gpuFreedBytes, elapsedMs }: Dumped): void {
    const { remainingBytes } = dumped;
    job.endDump(dumped.outBytes, performance.now(), remainingBytes);
    this.pacer.learn(startMs, freedBytes, job.gpu ? undefined : elapsedMs);
    const onGpu = gpuFreedBytes ? `, and ${formatBytes(gpuFreedBytes)} on its GPU` : '';
    const rest = remainingBytes > 0 ? `, and ${formatBytes(remainingBytes)} is left to take` : '';
    const details = { ...subjectOf(job, pids), freedBytes, ...(onGpu && { gpuFreedBytes }), remainingBytes, elapsedMs };
    this.tell(job, 'dumped', `Dumped ${job.title}: freed ${formatBytes(freedBytes)}${onGpu}${rest}`, details);
  }

  /** It stays dumped, whatever comes of this. */
  private async takeMore(job: Job, dumped: DumpedJob, bytes: number | undefined): Promise<void> {
    try {
      this.endDump(job, dumped, await dumped.takeMore(bytes));
    } catch (error) {
      const { kind, message, remedy } = toFailure(error);
      job.endDump(dumped.outBytes, performance.now(), dumped.remainingBytes);
      const next = `It is still dumped, and may be tried again in ${formatDuration(job.putOffTakingMore(performance.now()))}.`;
      const text = `Cannot dump more of ${job.title}: ${message}. ${next} ${remedy}`;
      this.tell(job, 'failed', text.trim(), { error: { kind, message, remedy } });
    }
  }

  private takeOver(job: Job, { record, cause, dueMs, owner }: WatchedDump, records: readonly DumpRecord[]): void {
    const ageMs = Math.max(0, Date.now() - record.createdMs);
    const dumped = new DumpedJob(job, cause, this.settings, this.standby, records.map(withSizeFromProcess));
    job.adopt(cause, dumped.outBytes, performance.now() - ageMs, dumped.remainingBytes);
    this.dumped.set(job, dumped);
    if (dueMs !== undefined) dumped.wakeBefore(dueMs - Date.now(), forecastDumpMs(this.pacer.pace, job.ownBytes));
    // Whatever is unread may have come while nobody was listening, so it counts.
    job.wakeRequest ??= dumped.ask('listenAgain');
    const history = owner ? `which a watcher dumped ${formatDuration(ageMs)} ago` : 'whose record is lost';
    const message = `Picked up ${job.title}, ${history}`;
    this.tell(job, 'adopted', message, { cause });
  }

  private noteRestoreByOther(job: Job): void {
    job.endRestore(performance.now());
    this.release(job);
    this.tell(job, 'restored', `${job.title} was restored by someone else`);
  }

  private release(job: Job): void {
    const dumped = this.dumped.get(job);
    this.dumped.delete(job);
    dumped?.[Symbol.dispose]();
  }

  /** One process that can't be dumped must not keep the rest of its application in memory. */
  private goOnWithout(pid: number | undefined, job: Job, error: unknown): boolean {
    const { kind, message, remedy } = toFailure(error);
    const member = job.members.find(({ target }) => target.pid === pid);
    const isOneOfSeveral = member ? member !== job : job.members.some((other) => other !== job);
    if (pid === undefined || !isOneOfSeveral || !OWN_FAILURES.has(kind)) return false;
    member?.setApart(performance.now());
    job.callOff(performance.now());
    const who = member ? nameOf(member.target) : pid;
    const text = `Cannot dump ${who}: ${message}. The rest of its application can go without it. ${remedy}`;
    this.tell(job, 'failed', text.trim(), { error: { kind, message, remedy } });
    return true;
  }

  private fail(job: Job, verb: 'dump' | 'restore', error: unknown): void {
    const { kind, message, remedy } = toFailure(error);
    const details = { error: { kind, message, remedy } };
    if (kind === 'cancelled' && verb === 'dump' && job.wakeRequest) {
      const why = job.wakeRequest.reason;
      job.callOff(performance.now());
      this.tell(job, 'failed', `Called off the dump of ${job.title}: ${why}`, details);
      return;
    }
    const waitMs = job.fail(performance.now());
    const state = verb === 'dump' ? 'It is untouched' : 'It is still dumped';
    const next = isAlive(job.target) ? ` ${state}, and may be tried again in ${formatDuration(waitMs)}.` : '';
    this.tell(job, 'failed', `Cannot ${verb} ${job.title}: ${message}.${next} ${remedy}`.trim(), details);
  }

  private tell(job: Job, event: WatchEvent['event'], message: string, details: Partial<LogEntry> = {}): void {
    this.log({ event, ...subjectOf(job), ...details, message });
  }
}
