// One chosen process, or an application's, as the policy knows it: the last sample, and what earlier ones add up to.

import type { WakeRequest } from '../../operations/wake/triggers.ts';
import type { DumpCause, RestoreCause } from '../../operations/watch-events.ts';
import type { Target } from '../../proc/target.ts';
import { nameOf } from '../../text/names.ts';
import type { JobGpu } from './job-gpu.ts';
import type { Rule } from './rule.ts';

export interface Sample {
  readonly rssBytes: number;
  /** The anonymous memory that it has not given up, and shares with no relative: what a dump would gain. */
  readonly ownBytes: number;
  readonly lazyFreeBytes?: number;
  readonly cpuMs: number;
  /** By job control, or because it is frozen. */
  readonly isStopped: boolean;
  readonly isFrozen?: boolean;
  /** It has shown a sign of work other than CPU time. */
  readonly hasWorked: boolean;
}

/** The shared memory of a job's processes. */
export interface SharedCount {
  /** What only they hold, mapped or not, and a dump of them all would take. */
  readonly gainBytes: number;
  /** What their RSS counts, added up. */
  readonly mappedBytes: number;
  /** What they hold, with each page counted once. */
  readonly onceBytes: number;
}

// A forecast that is too high costs a dump; one that is too low may cost a process.
const RISE_MS = 150;
const FALL_MS = 1500;
/** An idle server still runs its timers, so it may use this share of a core, in bursts of BURST_MS. */
const IDLE_CPU_SHARE = 0.01;
const BURST_MS = 30;
const BUSY_WITHIN_MS = 2000;
/** A dump this soon after a restore is a relapse, and doubles the next wait. */
const RELAPSE_MS = 60_000;
const APART_MS = 600_000;
const FIRST_RETRY_MS = { dumping: 15_000, restoring: 1000 } as const;
const LAST_RETRY_MS = { dumping: 600_000, restoring: 15_000 } as const;
/** A restore that fails on the GPU has read the whole image first. */
const LAST_GPU_RETRY_MS = 60_000;

/** The forecast of growth, after `rate` was seen for `elapsedMs`. */
export function followGrowth(growth: number, rate: number, elapsedMs: number): number {
  return growth + (1 - Math.exp(-elapsedMs / (rate > growth ? RISE_MS : FALL_MS))) * (rate - growth);
}

export class Job {
  phase: 'running' | 'dumping' | 'dumped' | 'restoring' = 'running';
  phaseSince: number;
  /** A job that no rule chooses any more has none. It is a job only until it is back. */
  rule?: Rule;
  /** Only under a rule that takes GPU jobs, or once such a rule has had it dumped. */
  gpu?: JobGpu;
  /** The names of the pools that it draws on. */
  pools: readonly string[] = [];
  rssBytes = 0;
  /** What a dump would gain or, from the dump on, what the restore will take. */
  ownBytes = 0;
  /** What the dump under way, or the last one, leaves for a further one to take. */
  remainingBytes = 0;
  /** Given up with MADV_FREE: part of its RSS, and yet available to the machine. */
  lazyFreeBytes = 0;
  /** The part of `ownBytes` that is shared memory. */
  sharedBytes = 0;
  /** Until then it is a job of its own, whatever application it is part of. */
  aloneUntil = Number.NEGATIVE_INFINITY;
  /** Bytes a millisecond, as last seen while it was free to run. */
  growth = 0;
  stoppedSince?: number;
  isFrozen = false;
  /** Under `--idle-for`, the latest that it can be back from a dump with no long wait made late. */
  deadline = Number.POSITIVE_INFINITY;
  /** Until then it is not dumped for being idle or stopped, since its owner has asked. */
  awakeUntil = Number.NEGATIVE_INFINITY;
  /** Its growth is being held back while another job's image is written. */
  isHeld = false;
  cause?: DumpCause;
  wakeRequest?: WakeRequest;
  /** Its process may have run, or been sent a signal, since its triggers were last asked. */
  hasStirred = true;
  /** It was at work when it was dumped. */
  wasBusy = false;
  /** It came back for a turn or a call, so others go before it for a while. */
  hasTurn = false;
  relapses = 0;
  retryAt = Number.NEGATIVE_INFINITY;
  /** When more may be taken from it again, after that has failed. */
  takeMoreAt = Number.NEGATIVE_INFINITY;
  /** While more is taken from a partly dumped job: since when it has been dumped. */
  private dumpedSince?: number;
  private failures = 0;
  private busyAt = Number.NEGATIVE_INFINITY;
  private restoredAt = Number.NEGATIVE_INFINITY;
  private cpuCreditMs = BURST_MS;
  private last?: Sample & { readonly at: number };

  constructor(
    public target: Target,
    public isPreferred: boolean,
    now: number,
  ) {
    this.phaseSince = now;
  }

  /** The job of each of its processes. */
  get members(): readonly Job[] {
    return [this];
  }

  /** `740 (postgres) and 6 more` */
  get title(): string {
    const others = this.members.length - 1;
    return nameOf(this.target) + (others > 0 ? ` and ${others} more` : '');
  }

  get isStopped(): boolean {
    return this.stoppedSince !== undefined;
  }

  get isGivingMore(): boolean {
    return this.dumpedSince !== undefined;
  }

  idleMs(now: number): number {
    return now - Math.max(this.busyAt, this.phaseSince);
  }

  isBusy(now: number): boolean {
    return !this.isStopped && (this.isHeld || now - this.busyAt < BUSY_WITHIN_MS);
  }

  see(sample: Sample, now: number): void {
    const isAway = this.phase === 'dumping' || this.phase === 'dumped';
    if (isAway && this.isStopped && !sample.isStopped)
      this.wakeRequest ??= { cause: 'continued', reason: this.isFrozen ? 'it was thawed' : 'it was continued' };
    this.isFrozen = sample.isFrozen ?? false;
    this.stoppedSince = sample.isStopped ? (this.stoppedSince ?? now) : undefined;
    this.rssBytes = sample.rssBytes;
    // The copy that a GPU job makes in its dump is no growth.
    if (this.phase !== 'running' && (this.phase !== 'dumping' || this.isGivingMore || this.gpu)) return;
    // It may grow until its dump has started. That it stands still then says nothing of how it will go on.
    const isFree = this.phase === 'running' || sample.ownBytes > this.ownBytes - this.sharedBytes;
    if (isFree) {
      this.ownBytes = sample.ownBytes + this.sharedBytes;
      this.lazyFreeBytes = sample.lazyFreeBytes ?? 0;
    }
    if (this.last && now > this.last.at && isFree && !this.isHeld)
      this.compare(sample, this.last, now - this.last.at, now);
    this.last = { ...sample, at: now };
  }

  /** Once after each sample. */
  seeShared({ gainBytes, mappedBytes, onceBytes }: SharedCount): void {
    this.rssBytes += onceBytes - mappedBytes;
    if (this.phase !== 'running') return;
    this.ownBytes += gainBytes - this.sharedBytes;
    this.sharedBytes = gainBytes;
  }

  /** It is a member of that job, and goes where that does. */
  follow(leader: Job, now: number): void {
    if (this.phase === leader.phase) return;
    this.stoppedSince ??= leader.stoppedSince;
    this.enter(leader.phase, now);
  }

  /** For a while, it has no part in its application's job. */
  setApart(now: number): void {
    this.aloneUntil = now + APART_MS;
  }

  /** It has shown a sign of work that no sample does. */
  noteWork(at: number): void {
    this.busyAt = Math.max(this.busyAt, at);
  }

  beginDump(cause: DumpCause, now: number, bytes = Number.POSITIVE_INFINITY): void {
    if (this.phase === 'dumped') {
      this.dumpedSince = this.phaseSince;
      this.ownBytes = this.remainingBytes;
    } else {
      this.wasBusy = this.isBusy(now);
      this.cause = cause;
    }
    this.remainingBytes = Math.max(0, this.ownBytes - bytes);
    this.enter('dumping', now);
  }

  /** `bytes` are all that it has out, from every dump since it last ran. */
  endDump(bytes: number, now: number, remainingBytes = 0): void {
    const ranMs = this.phaseSince - this.restoredAt;
    if (!this.isGivingMore) this.relapses = ranMs < RELAPSE_MS * 2 ** this.relapses ? this.relapses + 1 : 0;
    this.ownBytes = bytes;
    this.remainingBytes = remainingBytes;
    this.failures = 0;
    this.enter('dumped', this.dumpedSince ?? now);
    this.dumpedSince = undefined;
  }

  /** Taking more from it has failed. Returns how long until that may be tried again. */
  putOffTakingMore(now: number): number {
    this.takeMoreAt = now + FIRST_RETRY_MS.dumping;
    return FIRST_RETRY_MS.dumping;
  }

  /** The dump was cancelled, because the job was called for. */
  callOff(now: number): void {
    this.enter('running', now);
  }

  /** Another watcher dumped it, at `since`. */
  adopt(cause: DumpCause, bytes: number, since: number, remainingBytes = 0): void {
    this.remainingBytes = remainingBytes;
    this.cause = cause;
    this.ownBytes = bytes;
    this.wasBusy = true;
    if (cause === 'stopped') this.stoppedSince ??= since;
    this.enter('dumped', since);
  }

  beginRestore(cause: RestoreCause): void {
    this.hasTurn = cause !== 'room';
    // Its wait goes on counting, in case the restore fails.
    this.phase = 'restoring';
  }

  endRestore(now: number): void {
    this.ownBytes += this.remainingBytes;
    this.restoredAt = now;
    this.failures = 0;
    this.retryAt = now;
    this.enter('running', now);
  }

  /** Undoes a dump or a restore that failed. Returns how long until it may be tried again. */
  fail(now: number): number {
    const attempt = this.phase === 'restoring' ? 'restoring' : 'dumping';
    const mostMs = Math.max(LAST_RETRY_MS[attempt], this.gpu ? LAST_GPU_RETRY_MS : 0);
    const waitMs = Math.min(FIRST_RETRY_MS[attempt] * 2 ** this.failures++, mostMs);
    this.retryAt = now + waitMs;
    if (attempt === 'restoring') this.phase = 'dumped';
    else this.enter('running', now);
    return waitMs;
  }

  private enter(phase: Job['phase'], now: number): void {
    this.phase = phase;
    this.phaseSince = now;
    this.last = undefined;
    if (phase !== 'running') return;
    this.wakeRequest = undefined;
    this.remainingBytes = 0;
  }

  private compare(sample: Sample, last: Sample, elapsedMs: number, now: number): void {
    const rate = Math.max(0, sample.rssBytes - last.rssBytes) / elapsedMs;
    this.growth = sample.isStopped ? 0 : followGrowth(this.growth, rate, elapsedMs);
    const credit = this.cpuCreditMs + elapsedMs * IDLE_CPU_SHARE - (sample.cpuMs - last.cpuMs);
    this.cpuCreditMs = Math.max(0, Math.min(BURST_MS, credit));
    if (credit < 0 || sample.hasWorked) this.busyAt = now;
  }
}
