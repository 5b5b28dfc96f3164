// When a process that does nothing will go on by itself.
//
// A wait of up to `longMs` is the tick of a timer that an idle program keeps running, and may be missed. A longer one
// must end on time. The kernel doesn't say when a wait began, so that is bounded by looking now and then: a thread that
// has run between two looks began its wait after the first. Each bound errs towards an earlier deadline.
import { uptime } from 'node:os';
import { UnreachablePage } from '../../engine/memory.ts';
import { field, listThreads, readText } from '../../proc/read.ts';
import { isLive, readThreadStat, TICK_MS } from '../../proc/stat.ts';
import { type Awaited, readAwaited } from './awaited.ts';
import type { Descriptors } from './descriptors.ts';
import { isHousekeeping } from './runtimes.ts';
import { type ProcessView, readSleepingCall, readTimeout, type SleepingCall, type Timeout } from './timeouts.ts';

/** A thread that is stopped in a call may be set back to the instruction that makes it. */
const CALL_INSTRUCTION_BYTES = 4n;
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
  readonly place?: SleepingCall['place'];
  readonly awaited?: Awaited;
}

export interface Sleeper {
  readonly tid: number;
  readonly awaited: Awaited;
  /** Its call has a timeout that is not long. */
  readonly hasTick: boolean;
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
  readonly sleepers: readonly Sleeper[];
  /** The timerfds that are set, and not for long. */
  readonly tickingTimers: ReadonlySet<number>;
}

function parseSwitches(status: string): string {
  return `${field(status, 'voluntary_ctxt_switches')} ${field(status, 'nonvoluntary_ctxt_switches')}`;
}

/** `it_value: (9, 500000000)` */
function parseTimerMs(fdinfo: string, name: string): number {
  const [, seconds = 0, nanoseconds = 0] = /(\d+), (\d+)/.exec(field(fdinfo, name) ?? '') ?? [];
  return Number(seconds) * 1000 + Number(nanoseconds) / 1e6;
}

function isSamePlace(before: Thread['place'], { stack, pc }: SleepingCall['place']): boolean {
  return before?.stack === stack && pc <= before.pc && before.pc - pc <= CALL_INSTRUCTION_BYTES;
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

  /** The outlook of a held process is complete only if each thread stands where it slept at the last look. */
  look(view: ProcessView, now: number, isHeld = false, ignoredTids: readonly number[] = []): Outlook {
    const read = (tid: number): Thread => (isHeld ? this.readHeldThread(tid, view) : this.readThread(tid, view));
    const tids = listThreads(this.pid).filter((tid) => !ignoredTids.includes(tid));
    const threads = new Map(tids.map((tid) => [tid, read(tid)]));
    const hasLostThread = isHeld && threads.size < this.threads.size;
    const timers = new Map<number, Wait>();
    for (const fd of view.descriptors.ofKinds(['timer'])) {
      const wait = this.readTimer(view.descriptors, fd);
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
      isComplete: !hasLostThread && [...threads.values()].every(({ switches }) => switches !== undefined),
      hasShortened,
      sleepers: [...threads].flatMap(([tid, { awaited, wait }]) =>
        awaited ? [{ tid, awaited, hasTick: wait !== undefined && !this.isLong(wait) }] : [],
      ),
      tickingTimers: new Set([...timers].filter(([, wait]) => !this.isLong(wait)).map(([fd]) => fd)),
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

  /** A hold may hide a thread's call, and may rewrite its timeout, but leaves its place in the program. */
  private readHeldThread(tid: number, view: ProcessView): Thread {
    const before = this.threads.get(tid);
    if (before?.switches !== undefined && !before.awaited) return before;
    const call = readSleepingCall(this.pid, tid);
    if (!before || !call || !isSamePlace(before.place, call.place)) {
      return { ...before, switches: undefined, startedAfter: before?.startedAfter ?? this.lookedAt };
    }
    const isKept = !call.isTold || call.isResumed || (before.wait && this.isLong(before.wait));
    return isKept ? before : this.readThread(tid, view);
  }

  private readThread(tid: number, view: ProcessView): Thread {
    const before = this.threads.get(tid);
    const status = readText(`/proc/${this.pid}/task/${tid}/status`) ?? '';
    const switches = parseSwitches(status);
    if (before?.switches === switches) return before;
    const lastSeenAt = this.lastSeenAt(tid);
    const call = readSleepingCall(this.pid, tid);
    if (!call?.isTold) {
      if (call?.place.pc === 0n || !isLive(readThreadStat(this.pid, tid)))
        return { switches, startedAfter: lastSeenAt };
      return { ...before, switches: undefined, startedAfter: before?.startedAfter ?? lastSeenAt };
    }
    const { name = '', signature, isResumed, place } = call;
    let startedAfter = Math.max(lastSeenAt, this.dumpedAt);
    if (isResumed) startedAfter = before?.signature === signature ? before.startedAfter : lastSeenAt;
    try {
      const given = readTimeout(call, view);
      const timeout = given && !isHousekeeping(status, call, given) ? given : undefined;
      const seen = { switches, signature, place, awaited: readAwaited(call, view) };
      // A thread can be woken for nothing, and sleep on in the same call.
      const mayBeSame = before?.signature === signature && before.wait?.shortestMs === timeout?.ms;
      if (mayBeSame && before.wait && before.wait.endsAt > performance.now()) return { ...before, ...seen };
      return { ...seen, startedAfter, wait: timeout && toWait(name, timeout, startedAfter, isResumed) };
    } catch (error) {
      // It has left the call by now, and its stack is gone.
      if (error instanceof UnreachablePage) return { startedAfter };
      throw error;
    }
  }

  private readTimer(descriptors: Descriptors, fd: number): Wait | undefined {
    const fdinfo = descriptors.readInfo(fd);
    const leftMs = parseTimerMs(fdinfo, 'it_value');
    if (leftMs === 0) return undefined;
    const wait = toWait('timerfd', { ms: leftMs, from: 'now' }, this.lastSeenAt(this.pid));
    const before = this.timers.get(fd);
    if (before && Math.abs(before.endsAt - wait.endsAt) < SAME_TIMER_MS) return before;
    const intervalMs = parseTimerMs(fdinfo, 'it_interval');
    return leftMs <= intervalMs ? { ...wait, longestMs: intervalMs } : wait;
  }
}
