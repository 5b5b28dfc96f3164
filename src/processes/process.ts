import { looksParked, type Parked, readParked } from '../engine/state.ts';
import type { GpuUse } from '../gpu/reading.ts';
import { readArguments } from '../proc/cmdline.ts';
import { isStuck } from '../proc/locked-files.ts';
import type { Rollup } from '../proc/rollup.ts';
import { findLiveThread, isLive, readThreadStat, type Stat, TICK_MS } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import type { Target } from '../proc/target.ts';
import type { DiskTraffic } from './disk-traffic.ts';
import type { Dump } from './dumps.ts';
import { Footprint } from './footprint.ts';
import { readScript, type Script } from './scripts.ts';
import { type Surroundings, surroundingsOf } from './surroundings.ts';
import { Trend } from './trend.ts';
import type { Unit } from './units.ts';

const COMMAND_CHARACTERS = 4096;
const COMMAND_LIFE_MS = 10_000;

/** What is known about one process. It is updated in place: most do nothing between two refreshes. */
export class Process implements Target {
  readonly pid: number;
  readonly startTicks: number;
  /** Unlike the PID, never used again. */
  readonly key: string;
  readonly isKernelThread: boolean;
  stat: Stat;
  /** /proc answers for a thread's id too. */
  isThread = false;
  name = '';
  /** That of `tid`. */
  state = '';
  ppid = 0;
  threads = 0;
  uid = 0;
  /** A live thread. */
  tid = 0;
  rssBytes = 0;
  anonBytes = 0;
  /** The shared memory that it has mapped and touched. */
  shmemBytes = 0;
  swapBytes = 0;
  blockedSignals = 0n;
  pendingSignals = 0n;
  cpuPercent = 0;
  /** It was runnable at the sample before, too. */
  staysRunnable = false;
  sampledAt: number;
  /** When it last used the CPU or, until `hasRun`, when it was first seen. */
  activeAt: number;
  hasRun = false;
  rollup: Rollup | undefined = undefined;
  /** The shared memory that a dump would free with it, once somebody has looked. */
  sharedFreeableBytes = 0;
  /** Its container or unit, once `readUnits` has looked. */
  unit: Unit | undefined = undefined;
  /** Undefined unless a GPU lists it, once somebody has looked. */
  gpuUse: GpuUse | undefined = undefined;
  /** Only the screen keeps it up to date. */
  readonly footprint = new Footprint();
  // Only a ProcessTable fills in these four.
  /** Undefined while nobody looks at it. */
  disk: DiskTraffic | undefined = undefined;
  /** Undefined while its size has not changed lately. */
  trend: Trend | undefined = undefined;
  parked: Parked | undefined = undefined;
  dump: Dump | undefined = undefined;
  private clock: number | undefined = undefined;
  private lockedBytes = 0;
  private hasChanged = true;
  private describedAt = Number.NEGATIVE_INFINITY;
  private describedBytes = 0;
  private commandLine = '';
  private knownScript: Script | undefined = undefined;
  private knownSurroundings: Surroundings | undefined = undefined;
  private isCommandDue = false;
  private commandAt = Number.NEGATIVE_INFINITY;

  constructor(stat: Stat, now: number) {
    this.pid = stat.pid;
    this.startTicks = stat.startTicks;
    this.key = keyOf(stat);
    this.isKernelThread = stat.isKernelThread;
    this.stat = stat;
    this.activeAt = now;
    this.sampledAt = now;
  }

  /** Once a ProcessTable has described it. It is read when it is asked for, as most are never shown. */
  get wholeCommand(): string {
    if (this.isCommandDue) this.readCommand();
    return this.commandLine;
  }

  /** As much as is shown. */
  get command(): string {
    return this.wholeCommand.slice(0, COMMAND_CHARACTERS);
  }

  /** The script or notebook that it runs. It is read with the command line. */
  get script(): Script | undefined {
    if (this.isCommandDue) this.readCommand();
    return this.knownScript;
  }

  get surroundings(): Surroundings {
    this.knownSurroundings ??= surroundingsOf(this);
    return this.knownSurroundings;
  }

  get isDumped(): boolean {
    return this.parked !== undefined || this.dump !== undefined;
  }

  /** It is dumped, and a further dump could take more. */
  get isPartlyDumped(): boolean {
    return this.parked ? this.parked.isPartial === true : Boolean(this.dump?.remainingBytes);
  }

  get hasEnded(): boolean {
    return this.state === 'Z' || this.state === 'X';
  }

  /** It sleeps of its own accord, and has no figure that would change while it goes on doing so. */
  get isAtRest(): boolean {
    const isStill = this.cpuPercent === 0 && !this.trend && !this.disk?.isBusy;
    return (this.state === 'S' || this.state === 'I') && isStill && !this.isDumped;
  }

  get cpuMs(): number {
    return this.stat.cpuTicks * TICK_MS;
  }

  /** What the machine would gain: an estimate, which a rollup improves. The maps view has the exact figure. */
  get freeableBytes(): number {
    // Shared memory goes only with the first dump.
    return this.privateFreeableBytes + (this.isDumped ? 0 : this.sharedFreeableBytes);
  }

  /** The same without shared memory. Cached files are no gain: the kernel can take them already. */
  get privateFreeableBytes(): number {
    const bytes = Math.max(0, this.ownBytes - this.lockedBytes - (this.rollup?.forkedBytes ?? 0));
    if (!this.isDumped) return bytes;
    // What remains may be in swap, which is no gain.
    return this.isPartlyDumped ? Math.min(this.anonBytes, this.dump?.remainingBytes ?? bytes) : 0;
  }

  /** The anonymous memory that it has not given up, as far as the last rollup shows. */
  get ownBytes(): number {
    return Math.max(0, this.anonBytes - (this.rollup?.lazyFreeBytes ?? 0));
  }

  get gpuBytes(): number {
    return this.gpuUse?.bytes ?? 0;
  }

  get growthBytesPerSecond(): number {
    return this.trend?.bytesPerSecond ?? 0;
  }

  get changeBytes(): number {
    return this.footprint.changeBytes;
  }

  get readBytesPerSecond(): number {
    return this.disk?.readBytesPerSecond ?? 0;
  }

  get writeBytesPerSecond(): number {
    return this.disk?.writeBytesPerSecond ?? 0;
  }

  /** Takes a stat that differs from the last. */
  update(stat: Stat, now: number, readOwnStatus = readStatus): void {
    const ticks = stat.cpuTicks - this.stat.cpuTicks;
    this.cpuPercent = now > this.sampledAt ? (100 * TICK_MS * ticks) / (now - this.sampledAt) : 0;
    if (ticks !== 0) {
      this.activeAt = now;
      this.hasRun = true;
    }
    if (stat.name !== this.name) this.commandAt = Number.NEGATIVE_INFINITY;
    this.stat = stat;
    this.name = stat.name;
    this.ppid = stat.ppid;
    this.threads = stat.threads;
    this.sampledAt = now;
    this.hasChanged = true;
    this.readLiveThread(readOwnStatus);
  }

  /** Takes a sample in which its stat is what it was. */
  keep(now: number, readOwnStatus?: typeof readStatus): void {
    this.cpuPercent = 0;
    this.sampledAt = now;
    // The stat shows no signal that waits for a held process, and little of a process whose main thread has ended.
    if (readOwnStatus || this.state === 't' || this.state === 'D' || this.tid !== this.pid)
      this.readLiveThread(readOwnStatus);
    else this.staysRunnable = this.state === 'R';
  }

  /** Stands for the samples that were left out up to this time, in which it was at rest. */
  restUntil(at: number): void {
    this.sampledAt = at;
    this.describedAt = at;
    this.disk?.restUntil(at);
  }

  /**
   * Takes its CPU clock, which shows a use too brief for the 10 ms ticks of a stat, such as a command typed into an
   * interpreter. Returns whether it may have run since the last.
   */
  takeClock(clock: number | undefined, now: number): boolean {
    const before = this.clock;
    this.clock = clock;
    if (clock === undefined || before === undefined) return true;
    // A dump runs code in the process.
    if (clock !== before && !this.isDumped) {
      this.activeAt = now;
      this.hasRun = true;
    }
    return clock !== before;
  }

  /** Follows a sample with what only a person needs: the command line, whether it is parked, and the trend. */
  describe(now: number): void {
    if (this.rssBytes !== this.describedBytes && Number.isFinite(this.describedAt)) {
      this.trend ??= new Trend(this.describedBytes, this.describedAt, this.isDumped);
    }
    this.describedAt = now;
    this.describedBytes = this.rssBytes;
    if (this.hasChanged) {
      if (now - this.commandAt > COMMAND_LIFE_MS) [this.isCommandDue, this.commandAt] = [true, now];
      this.parked = this.isDumped || looksParked(this) ? readParked(this) : undefined;
      this.hasChanged = false;
    }
    this.trend?.add(this.rssBytes, now, this.isDumped);
    if (this.trend?.isFlat) this.trend = undefined;
  }

  /** A stuck process keeps what was read before, and is asked again. */
  private readCommand(): void {
    const args = this.isKernelThread ? [] : readArguments(this.tid);
    this.isCommandDue = args.length === 0 && isStuck(this.tid);
    if (this.isCommandDue && this.commandLine) return;
    this.commandLine = args.join(' ').trimEnd() || `[${this.name}]`;
    // A process that has ended has no arguments, and is still known by what it ran.
    if (args.length > 0) this.knownScript = readScript(this.tid, args);
  }

  private readLiveThread(readOwnStatus = readStatus): void {
    const { pid, stat } = this;
    const wasRunnable = this.state === 'R';
    this.tid = (isLive(stat) ? undefined : findLiveThread(pid)) ?? pid;
    this.state = this.tid === pid ? stat.state : (readThreadStat(pid, this.tid)?.state ?? 'S');
    this.staysRunnable = wasRunnable && this.state === 'R';
    const status = this.isKernelThread ? undefined : this.tid === pid ? readOwnStatus(pid) : readStatus(this.tid);
    if (!status) return;
    this.isThread = status.tgid !== pid;
    this.uid = status.uid;
    this.hasChanged ||= status.rssBytes !== this.rssBytes || status.blockedSignals !== this.blockedSignals;
    this.rssBytes = status.rssBytes;
    this.anonBytes = status.anonBytes;
    this.swapBytes = status.swapBytes;
    // Until the next look, what it has unmapped is taken to be gone.
    this.sharedFreeableBytes = Math.max(0, this.sharedFreeableBytes - Math.max(0, this.shmemBytes - status.shmemBytes));
    this.shmemBytes = status.shmemBytes;
    this.lockedBytes = status.lockedBytes;
    this.blockedSignals = status.blockedSignals;
    this.pendingSignals = status.pendingSignals;
  }
}

/** It runs, or is only partly dumped. */
export function hasMoreToGive({ isDumped, isPartlyDumped }: Process): boolean {
  return !isDumped || isPartlyDumped;
}

export function keyOf({ pid, startTicks }: Pick<Target, 'pid' | 'startTicks'>): string {
  return `${pid}:${startTicks}`;
}
