// Letting restored workers run before their supervisor does. Clocks go on during a dump, so a supervisor that ran first
// would find their last signs of life too old, and kill them.
import { setTimeout as sleep } from 'node:timers/promises';
import { cpu } from '../../arch/index.ts';
import { field, listThreads, readText } from '../../proc/read.ts';
import { readStat, readThreadStat, TICK_MS } from '../../proc/stat.ts';
import { countGenerationsBelow } from '../../processes/family.ts';
import { nowMs } from '../../sys/clock.ts';

const LOOK_MS = 10;
/** A worker that has used this much CPU is at work, and may never sleep. */
const ENOUGH_CPU_MS = 50;
/** The timeout of an `epoll_wait` starts again at a restore, and event loops give a sign of life about once a second. */
const LONGEST_TICK_MS = 1100;
const LIMIT_MS = { generation: 2000, command: 4000 } as const;

function countSleeps(task: string): string | undefined {
  return field(readText(`${task}/status`) ?? '', 'voluntary_ctxt_switches');
}

function awaitsTick(task: string): boolean {
  // `232 0x4 0x7ffd… 0x1 0x3e8 …`
  const [call, , , , timeout = '0'] = (readText(`${task}/syscall`) ?? '').split(' ');
  const { epoll_wait, epoll_pwait } = cpu().syscalls;
  if (call === '-1' || (call !== String(epoll_wait) && call !== String(epoll_pwait))) return false;
  const ms = Number(BigInt.asIntN(32, BigInt(timeout)));
  return ms > 0 && ms <= LONGEST_TICK_MS;
}

class Worker {
  private readonly firstTicks: number;
  private quietLooks = 0;
  /** How often its main thread had slept when it was first seen to wait for a tick. */
  private sleepsBeforeTick?: string;

  constructor(private readonly pid: number) {
    this.firstTicks = readStat(pid)?.cpuTicks ?? 0;
  }

  /** One look could miss a thread that wakes another and sleeps, so it takes two. */
  hasCaughtUp(): boolean {
    const stat = readStat(this.pid);
    if (!stat || (stat.cpuTicks - this.firstTicks) * TICK_MS >= ENOUGH_CPU_MS) return true;
    const threads = stat.threads > 1 ? listThreads(this.pid).map((tid) => readThreadStat(this.pid, tid)) : [stat];
    const isBusy = threads.some((thread) => thread?.state === 'R' || thread?.state === 'D');
    this.quietLooks = isBusy || (stat.state === 'S' && this.isBeforeTick()) ? 0 : this.quietLooks + 1;
    return this.quietLooks >= 2;
  }

  private isBeforeTick(): boolean {
    const task = `/proc/${this.pid}/task/${this.pid}`;
    if (!awaitsTick(task)) return false;
    const sleeps = countSleeps(task);
    this.sleepsBeforeTick ??= sleeps;
    return sleeps === this.sleepsBeforeTick;
  }
}

/** For all the processes of one command, whether they are restored as one or in turn. */
export class HeadStart {
  private readonly generations: ReadonlyMap<number, number>;
  private generation = 0;
  private running: number[] = [];
  private leftMs: number = LIMIT_MS.command;

  constructor(pids: readonly number[]) {
    this.generations = countGenerationsBelow(pids);
  }

  /** Each comes after its descendants. Otherwise the order stays. */
  workersFirst<Item>(items: readonly Item[], pidOf: (item: Item) => number): Item[] {
    return items.toSorted((a, b) => this.generationOf(pidOf(a)) - this.generationOf(pidOf(b)));
  }

  /** Call it just before each process is let go, in that order. */
  async awaitTurnOf(pid: number, signal: AbortSignal): Promise<void> {
    if (this.generationOf(pid) > this.generation) await this.awaitWorkers(this.running.splice(0), signal);
    this.generation = this.generationOf(pid);
    this.running.push(pid);
  }

  private generationOf(pid: number): number {
    return this.generations.get(pid) ?? 0;
  }

  private async awaitWorkers(pids: readonly number[], signal: AbortSignal): Promise<void> {
    const started = nowMs();
    const limitMs = Math.min(LIMIT_MS.generation, this.leftMs);
    let workers = pids.map((pid) => new Worker(pid));
    while (workers.length > 0 && nowMs() - started < limitMs && !signal.aborted) {
      await sleep(LOOK_MS);
      workers = workers.filter((worker) => !worker.hasCaughtUp());
    }
    this.leftMs -= nowMs() - started;
  }
}
