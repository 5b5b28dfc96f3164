// When a process that does nothing will go on by itself.
//
// A wait of up to `longMs` is the tick of a timer that an idle program keeps running, and may be missed. A longer one
// must end on time. The kernel doesn't say when a wait began, so that is bounded by looking now and then: a thread that
// has run between two looks began its wait after the first. Each bound errs towards an earlier deadline.
import { uptime } from 'node:os';
import { UnreachablePage } from '../engine/memory.ts';
import { field, listThreads, readText } from '../proc/read.ts';
import { isLive, readThreadStat, TICK_MS } from '../proc/stat.ts';
import { type ProcessView, readSleepingCall, readTimeout, type Timeout } from './timeouts.ts';

const TIMERFDS = /^anon_inode:\[timerfd\]$/;
/** Two readings of one timer agree this well. */
const SAME_TIMER_MS = 50;
const NEVER = Number.POSITIVE_INFINITY;

/** Times are those of `performance.now()`. */
interface Wait {
  /** The call, or `timerfd`. */
  readonly name: string;
  /** At the earliest. */
  readonly endsAt: number;
  /** Bounds on its whole length. */
  readonly shortestMs: number;
  readonly longestMs: number;
  readonly startsAgain: boolean;
}

interface Thread {
  /** How often it has left the CPU. Undefined if its call could not be told, and must be read again. */
  readonly switches?: string;
  readonly signature?: string;
  readonly startedAfter: number;
  readonly wait?: Wait;
}

export interface Outlook {
  /** When the first long wait ends, at the earliest. Infinity without one. */
  readonly endsAt: number;
  /** The call of a long wait that a restore would start again, and so make late. */
  readonly restartingCall?: string;
  /** False if a thread was not asleep, or in a call that can't be told. */
  readonly isComplete: boolean;
  /** A long wait has given way to a short one, which may be what an interruption has left of it. */
  readonly hasShortened: boolean;
}

function readSwitches(pid: number, tid: number): string {
  const status = readText(`/proc/${pid}/task/${tid}/status`) ?? '';
  return `${field(status, 'voluntary_ctxt_switches')} ${field(status, 'nonvoluntary_ctxt_switches')}`;
}

/** `it_value: (9, 500000000)` */
function parseTimerMs(fdinfo: string, name: string): number {
  const [, seconds = 0, nanoseconds = 0] = /(\d+), (\d+)/.exec(field(fdinfo, name) ?? '') ?? [];
  return Number(seconds) * 1000 + Number(nanoseconds) / 1e6;
}

function toWait(name: string, { ms, from }: Timeout, startedAfter: number, isResumed = false): Wait {
  const now = performance.now();
  return {
    name,
    endsAt: (from === 'now' ? now : startedAfter) + ms,
    shortestMs: ms,
    // An interrupted sleep may have overwritten its timeout with what was left.
    longestMs: from === 'now' || isResumed ? now - startedAfter + ms : ms,
    startsAgain: from === 'each start',
  };
}

export class Deadlines {
  private threads = new Map<number, Thread>();
  private timers = new Map<number, Wait>();
  private lookedAt = Number.NEGATIVE_INFINITY;
  private dumpedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly pid: number,
    private readonly longMs: number,
  ) {}

  /** In place of a look, when no thread has run since the last. */
  noteUnchanged(now: number): void {
    this.lookedAt = now;
  }

  /** A call that the restore makes afresh begins after this. */
  noteDumped(now: number): void {
    this.dumpedAt = now;
  }

  look(view: ProcessView, now: number): Outlook {
    const threads = new Map(listThreads(this.pid).map((tid) => [tid, this.readThread(tid, view)]));
    const timers = new Map<number, Wait>();
    for (const [fd] of view.descriptors.matching(TIMERFDS)) {
      const wait = this.readTimer(view.descriptors.tid, fd);
      if (wait) timers.set(fd, wait);
    }
    const hasShortened = [...threads].some(([tid, { wait }]) => {
      const wasLong = (this.threads.get(tid)?.wait?.shortestMs ?? 0) > this.longMs;
      return wasLong && wait !== undefined && !this.isLong(wait);
    });
    this.threads = threads;
    this.timers = timers;
    this.lookedAt = now;
    const waits = [...[...threads.values()].flatMap(({ wait }) => wait ?? []), ...timers.values()];
    const long = waits.filter((wait) => this.isLong(wait));
    return {
      endsAt: long.reduce((first, { endsAt }) => Math.min(first, endsAt), NEVER),
      restartingCall: long.find(({ startsAgain }) => startsAgain)?.name,
      isComplete: [...threads.values()].every(({ switches }) => switches !== undefined),
      hasShortened,
    };
  }

  private isLong({ longestMs }: Wait): boolean {
    return longestMs > this.longMs;
  }

  /** The last look, or the thread's start if that is later. */
  private lastSeenAt(tid: number): number {
    if (this.threads.has(tid)) return this.lookedAt;
    const startMs = (readThreadStat(this.pid, tid)?.startTicks ?? 0) * TICK_MS;
    return Math.max(this.lookedAt, performance.now() - (1000 * uptime() - startMs) - TICK_MS);
  }

  private readThread(tid: number, view: ProcessView): Thread {
    const before = this.threads.get(tid);
    const switches = readSwitches(this.pid, tid);
    if (before?.switches === switches) return before;
    const lastSeenAt = this.lastSeenAt(tid);
    const call = readSleepingCall(this.pid, tid);
    if (!call) {
      if (!isLive(readThreadStat(this.pid, tid))) return { switches, startedAfter: lastSeenAt };
      return { ...before, switches: undefined, startedAfter: before?.startedAfter ?? lastSeenAt };
    }
    const { name = '', signature, isResumed } = call;
    let startedAfter = Math.max(lastSeenAt, this.dumpedAt);
    if (isResumed) startedAfter = before?.signature === signature ? before.startedAfter : lastSeenAt;
    try {
      const timeout = readTimeout(call, view);
      // A thread can be woken for nothing, and sleep on in the same call.
      const mayBeSame = before?.signature === signature && before.wait?.shortestMs === timeout?.ms;
      if (mayBeSame && before.wait && before.wait.endsAt > performance.now()) return { ...before, switches };
      return { switches, signature, startedAfter, wait: timeout && toWait(name, timeout, startedAfter, isResumed) };
    } catch (error) {
      // It has left the call by now, and its stack is gone.
      if (error instanceof UnreachablePage) return { startedAfter };
      throw error;
    }
  }

  private readTimer(tid: number, fd: number): Wait | undefined {
    const fdinfo = readText(`/proc/${tid}/fdinfo/${fd}`) ?? '';
    const leftMs = parseTimerMs(fdinfo, 'it_value');
    if (leftMs === 0) return undefined;
    const wait = toWait('timerfd', { ms: leftMs, from: 'now' }, this.lastSeenAt(this.pid));
    const before = this.timers.get(fd);
    if (before && Math.abs(before.endsAt - wait.endsAt) < SAME_TIMER_MS) return before;
    const intervalMs = parseTimerMs(fdinfo, 'it_interval');
    return leftMs <= intervalMs ? { ...wait, longestMs: intervalMs } : wait;
  }
}
