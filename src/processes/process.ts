import type { DumpMark } from '../engine/engine.ts';
import { PARKED_SIGNAL_MASK, readMark } from '../engine/mark.ts';
import type { Dump } from '../operations/images.ts';
import { readCommandLine } from '../proc/cmdline.ts';
import type { Rollup } from '../proc/rollup.ts';
import { findLiveThread, isLive, type Stat, TICK_MS } from '../proc/stat.ts';
import { readStatus, type Status } from '../proc/status.ts';
import type { Target } from '../proc/target.ts';
import { Trend } from './trend.ts';

const COMMAND_CHARACTERS = 4096;
const COMMAND_LIFE_MS = 10_000;

/** What is known about one process. It is updated in place: most do nothing between two refreshes. */
export class Process implements Target {
  readonly pid: number;
  readonly startTicks: number;
  /** Unlike the PID, never used again. */
  readonly key: string;
  readonly isKernelThread: boolean;
  name = '';
  command = '';
  state = '';
  ppid = 0;
  threads = 0;
  uid = 0;
  /** A live thread. */
  tid = 0;
  rssBytes = 0;
  swapBytes = 0;
  cpuPercent = 0;
  /** When it last used the CPU or, until `hasRun`, when it was first seen. */
  activeAt: number;
  hasRun = false;
  /** Undefined while its size has not changed lately. */
  trend: Trend | undefined = undefined;
  rollup: Rollup | undefined = undefined;
  mark: DumpMark | undefined = undefined;
  dump: Dump | undefined = undefined;
  private cpuTicks: number;
  private fixedBytes = 0;
  private commandAt = Number.NEGATIVE_INFINITY;

  constructor(stat: Stat, now: number) {
    this.pid = stat.pid;
    this.startTicks = stat.startTicks;
    this.key = keyOf(stat);
    this.isKernelThread = stat.isKernelThread;
    this.cpuTicks = stat.cpuTicks;
    this.activeAt = now;
  }

  get isDumped(): boolean {
    return this.mark !== undefined || this.dump !== undefined;
  }

  /** An estimate, which a rollup improves. The maps view has the exact figure. */
  get freeableBytes(): number {
    return this.isDumped ? 0 : Math.max(0, this.rssBytes - this.fixedBytes - (this.rollup?.forkedBytes ?? 0));
  }

  get growthBytesPerSecond(): number {
    return this.trend?.bytesPerSecond ?? 0;
  }

  /** Takes a stat that differs from the last. */
  update(stat: Stat, now: number, elapsedMs: number): void {
    this.cpuPercent = elapsedMs > 0 ? (100 * TICK_MS * (stat.cpuTicks - this.cpuTicks)) / elapsedMs : 0;
    if (stat.cpuTicks !== this.cpuTicks) [this.activeAt, this.hasRun] = [now, true];
    const isRenamed = stat.name !== this.name;
    this.cpuTicks = stat.cpuTicks;
    this.name = stat.name;
    this.ppid = stat.ppid;
    this.threads = stat.threads;
    this.tid = (isLive(stat) ? undefined : findLiveThread(this.pid)) ?? this.pid;
    this.state = this.tid === this.pid ? stat.state : 'S';
    if (isRenamed || now - this.commandAt > COMMAND_LIFE_MS) this.readCommand(now);
    const status = this.isKernelThread ? undefined : readStatus(this.tid);
    if (status) this.takeStatus(status, now, elapsedMs);
  }

  /** Ends every refresh, whether or not anything changed. */
  record(now: number): void {
    this.trend?.add(this.rssBytes, now, this.isDumped);
    if (this.trend?.isFlat) this.trend = undefined;
  }

  private readCommand(now: number): void {
    // A process in uninterruptible sleep may hold the lock that this read needs.
    const mayBlock = this.state === 'D' && !this.isDumped;
    if (!mayBlock) this.commandAt = now;
    const line = mayBlock ? this.command : this.isKernelThread ? '' : readCommandLine(this.tid);
    this.command = line.slice(0, COMMAND_CHARACTERS) || `[${this.name}]`;
  }

  private takeStatus(status: Status, now: number, elapsedMs: number): void {
    if (status.rssBytes !== this.rssBytes && elapsedMs > 0) {
      this.trend ??= new Trend(this.rssBytes, now - elapsedMs, this.isDumped);
    }
    this.uid = status.uid;
    this.rssBytes = status.rssBytes;
    this.swapBytes = status.swapBytes;
    this.fixedBytes = status.shmemBytes + status.lockedBytes;
    const mayBeDumped = this.isDumped || status.blockedSignals === PARKED_SIGNAL_MASK;
    const mark = mayBeDumped ? readMark(this) : undefined;
    this.mark = typeof mark === 'object' ? mark : undefined;
  }
}

export function keyOf({ pid, startTicks }: Pick<Target, 'pid' | 'startTicks'>): string {
  return `${pid}:${startTicks}`;
}
