import { setImmediate as yieldToKeys } from 'node:timers/promises';
import { listPids } from '../proc/read.ts';
import { readStat } from '../proc/stat.ts';
import { DiskReader } from './disk-traffic.ts';
import { ExecCheck } from './exec-check.ts';
import { PidList } from './pid-list.ts';
import type { Process } from './process.ts';
import { Sampler } from './sampler.ts';
import { Sleepers } from './sleepers.ts';

const BUSY_LIMIT_MS = 12;
/** The kernel can take pages from a process that never runs, so each sleeper is sampled once in so many refreshes. */
const SLEEPER_TURNS = 64;
const SLEEPER_TURNS_WHILE_SWAPPING = 2;

export interface RefreshNeeds {
  readonly isSwapping?: boolean;
  /** Seen a refresh late, a newly busy process would seem up to half as busy as it is. */
  readonly isSortedByCpu?: boolean;
  /** Whose reads and writes are needed. */
  readonly disk?: 'in sight' | 'all';
}

/** Every process, or those of `-p`, with all that is shown of them. */
export class ProcessTable {
  processes: Process[] = [];
  /** Of all that it has ever seen. */
  highestPid = 0;
  private readonly sampler = new Sampler();
  private readonly execCheck = new ExecCheck();
  private readonly disks = new DiskReader();
  private readonly pidList = new PidList();
  private sleepers: Sleepers | undefined;
  /** The PIDs of those that have ended since the last refresh. */
  private readonly ended = new Set<number>();
  private refreshes = 0;

  constructor(public only?: readonly number[]) {}

  find(pid: number): Process | undefined {
    return this.sampler.find(pid);
  }

  /** Samples every process. Given those in sight, it leaves out the rest if they have not run, except in their turn. */
  async refresh(inSight?: ReadonlySet<Process>, { isSwapping, isSortedByCpu, disk }: RefreshNeeds = {}): Promise<void> {
    const now = performance.now();
    if (inSight) this.sleepers ??= Sleepers.open();
    const sleepers = inSight && this.sleepers;
    for (const { pid } of inSight ?? []) sleepers?.remove(pid);
    const turns = isSwapping ? SLEEPER_TURNS_WHILE_SWAPPING : SLEEPER_TURNS;
    const turn = this.refreshes++ % turns;
    const pids = this.only ? [...new Set(this.only)] : sleepers ? this.pidList.read() : listPids();
    const processes = new Array<Process>(pids.length);
    let count = 0;
    let busySince = now;
    for (let index = 0; index < pids.length; index++) {
      const pid = pids[index] as number;
      // Odd and even PIDs take turns with their clocks, so that each refresh costs the same.
      const isLookedAt = isSortedByCpu || pid % 2 === turn % 2;
      const sleeper =
        pid % turns === turn ? undefined : isLookedAt ? sleepers?.findStill(pid, now) : sleepers?.find(pid);
      const process = sleeper ?? this.sample(pid, now, inSight, disk);
      if (process) processes[count++] = process;
      if (index % 128 !== 127 || performance.now() - busySince < BUSY_LIMIT_MS) continue;
      await yieldToKeys();
      busySince = performance.now();
    }
    processes.length = count;
    this.forgetAllBut(processes);
    this.processes = processes;
    if (this.ended.size === 0) return;
    for (const pid of this.ended) this.disks.closeFile(pid);
    if (sleepers) this.findNewParents();
    this.pidList.expire();
    this.ended.clear();
  }

  private sample(
    pid: number,
    now: number,
    inSight?: ReadonlySet<Process>,
    disk?: RefreshNeeds['disk'],
  ): Process | undefined {
    this.sleepers?.remove(pid);
    const known = this.find(pid);
    const clock = this.execCheck.readClock(pid);
    let statusText: string | undefined;
    const readStatus = (): string | undefined => {
      statusText = this.sampler.readStatusText(pid);
      return statusText;
    };
    if (this.execCheck.isStuck(pid, known, clock, readStatus)) return known;
    const wasLive = known?.hasEnded === false;
    const maySleep = inSight && known?.isAtRest && !inSight.has(known);
    const process = this.sampler.sample(pid, now, statusText);
    if (wasLive && (process !== known || known.hasEnded)) this.ended.add(pid);
    if (!process) return undefined;
    process.describe(now);
    const mayHaveRun = process.takeClock(clock, now);
    if (disk === 'all' || (disk && inSight?.has(process))) this.disks.sample(process, mayHaveRun, now);
    else if (process.disk) this.disks.drop(process);
    if (maySleep && clock !== undefined && process.isAtRest) this.sleepers?.add(process, clock);
    this.highestPid = Math.max(this.highestPid, pid);
    return process;
  }

  private forgetAllBut(processes: readonly Process[]): void {
    if (this.sampler.size === processes.length) return;
    const present = new Set(processes);
    for (const process of this.processes) {
      if (present.has(process) || this.find(process.pid) !== process) continue;
      this.sampler.forget(process.pid);
      this.sleepers?.remove(process.pid);
      this.ended.add(process.pid);
    }
  }

  /** An orphan is adopted in its sleep. */
  private findNewParents(): void {
    for (const process of this.processes) {
      if (this.ended.has(process.ppid)) process.ppid = readStat(process.pid)?.ppid ?? process.ppid;
    }
  }
}
