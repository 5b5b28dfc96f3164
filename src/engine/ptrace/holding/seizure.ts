import { setTimeout as sleep } from 'node:timers/promises';
import { cpu } from '../../../arch/index.ts';
import { errorCode, Failure } from '../../../errors.ts';
import { isDenied, listThreads, unlessGone } from '../../../proc/read.ts';
import { isLive, readThreadStat } from '../../../proc/stat.ts';
import { isAlive, type Target } from '../../../proc/target.ts';
import { bindChecked } from '../../../sys/libc.ts';
import { findV1Refusal } from '../../freezer/route.ts';
import { findObstacle } from '../../refusals.ts';
import { explainDenial } from '../../rights.ts';
import { deliver, detach, interrupt, peekEvent, seize } from '../ptrace.ts';
import { hideInterruption, showInterruption } from './interruption.ts';

const alarm = bindChecked('int alarm(int)');
const yieldCpu = bindChecked('int sched_yield()');

const UNINTERRUPTIBLE_LIMIT_MS = 3000;
const STOP_LIMIT_MS = 60_000;
const DEADLOCK_SECONDS = 20;
const SPINS = 200;
/** A busy thread is seldom in a call that sleeps when it is stopped, if it was in none at so many looks. */
const LOOKS = 16;

/** Waits between two looks at a thread: most stops come within microseconds. Returns whether it slept. */
export async function pause(round: number): Promise<boolean> {
  if (round < SPINS) yieldCpu();
  else await sleep(1);
  return round >= SPINS;
}

/** Returns false for a thread that it is better to look at again first. */
function tryInterrupt(tid: number, isLastLook = false): boolean {
  if (cpu().settledCalls?.look(tid) === false && !isLastLook) return false;
  unlessGone(() => interrupt(tid));
  return true;
}

/** Every thread of a process, stopped under ptrace. Disposal, or dumptop's death, lets them run. */
export class Seizure implements Disposable {
  private readonly stopped = new Set<number>();
  private readonly pending = new Set<number>();
  /** Seized, and not yet interrupted. */
  private running: number[] = [];

  private constructor(private readonly target: Target) {}

  static async take(target: Target): Promise<Seizure> {
    const seizure = new Seizure(target);
    try {
      await seizure.stopAll();
      return seizure;
    } catch (error) {
      seizure[Symbol.dispose]();
      throw error;
    }
  }

  get tids(): number[] {
    return [...this.stopped];
  }

  /** While `work` lasts, `traced` threads run even if the process is stopped, and all others but the `held` are let go. */
  async letRun<T>({ traced, held }: Record<'traced' | 'held', readonly number[]>, work: () => Promise<T>): Promise<T> {
    for (const tid of this.tids.filter((one) => !held.includes(one))) {
      this.stopped.delete(tid);
      unlessGone(() => {
        showInterruption(tid);
        if (!traced.includes(tid)) return detach(tid);
        this.pending.add(tid);
        // Only on its way through another stop does the kernel restart the call in a thread's registers.
        interrupt(tid);
      });
    }
    const keepRunning = (): void => {
      for (const tid of this.pending) {
        const event = peekEvent(tid);
        if (event.kind === 'gone') this.pending.delete(tid);
        else if (event.kind !== 'running') unlessGone(() => deliver(tid, event.kind === 'signal' ? event.signal : 0));
      }
    };
    const timer = setInterval(keepRunning, 1);
    try {
      keepRunning();
      return await work();
    } finally {
      clearInterval(timer);
      for (const tid of this.pending) unlessGone(() => interrupt(tid));
      await this.awaitStops();
      await this.stopAll();
    }
  }

  [Symbol.dispose](): void {
    for (const tid of this.stopped) {
      try {
        showInterruption(tid);
        detach(tid);
      } catch {
        this.pending.add(tid);
      }
    }
    this.stopped.clear();
    this.releaseStragglers();
  }

  private async stopAll(): Promise<void> {
    // A thread can start another until it is stopped itself.
    while (this.seizeNewThreads()) await this.awaitStops();
    if (this.stopped.size === 0 || !isAlive(this.target)) throw new Failure('not-found', 'it has ended');
  }

  /** Returns whether the list of threads may still be incomplete. */
  private seizeNewThreads(): boolean {
    const known = this.stopped.size;
    const tids = listThreads(this.target.pid);
    let vanished = false;
    // A thread in exec holds a lock that PTRACE_SEIZE needs, while it waits for us to reap the threads that it
    // killed. Nothing interrupts that but dumptop's death, after which the process goes on.
    alarm(DEADLOCK_SECONDS);
    try {
      for (const tid of tids)
        if (!this.stopped.has(tid) && !this.seizeThread(tid)) vanished ||= tid !== this.target.pid;
    } finally {
      alarm(0);
      this.interruptRunning();
    }
    // A listing can skip threads while others exit, so it counts only when the kernel's own count agrees.
    const counted = readThreadStat(this.target.pid, this.target.pid)?.threads ?? 0;
    const endedMain = this.stopped.has(this.target.pid) ? 0 : 1;
    return this.pending.size > 0 || vanished || (known > 0 && counted > known + endedMain);
  }

  private seizeThread(tid: number): boolean {
    try {
      seize(tid);
    } catch (error) {
      if (errorCode(error) === 'ESRCH' || !isLive(readThreadStat(this.target.pid, tid))) return false;
      throw isDenied(error) ? (findObstacle(this.target, tid) ?? explainDenial(this.target)) : error;
    }
    this.pending.add(tid);
    if (!tryInterrupt(tid)) this.running.push(tid);
    return true;
  }

  private interruptRunning(): void {
    for (let look = 1; this.running.length > 0; look++) {
      yieldCpu();
      this.running = this.running.filter((tid) => !tryInterrupt(tid, look >= LOOKS));
    }
  }

  private async awaitStops(): Promise<void> {
    const started = Date.now();
    for (let round = 0; ; round++) {
      // Also reaps the stopped threads that an exec or a kill has ended: the others can't finish before.
      for (const tid of round > SPINS ? [...this.pending, ...this.stopped] : this.pending) this.poll(tid);
      if (this.pending.size === 0) return;
      if (await pause(round)) this.checkPatience(Date.now() - started);
    }
  }

  private poll(tid: number): void {
    const event = peekEvent(tid);
    if (event.kind === 'gone') {
      this.pending.delete(tid);
      this.stopped.delete(tid);
    } else if (event.kind === 'signal') {
      // This stop has used up our interrupt.
      unlessGone(() => interrupt(tid));
      unlessGone(() => deliver(tid, event.signal));
    } else if (event.kind === 'stopped' && this.pending.delete(tid)) {
      this.stopped.add(tid);
      unlessGone(() => hideInterruption(this.target.pid, tid));
    }
  }

  private checkPatience(waitedMs: number): void {
    for (const tid of this.pending) {
      const stat = readThreadStat(this.target.pid, tid);
      // The end of a main thread is not reported while other threads live.
      if (!isLive(stat) && tid === this.target.pid) this.pending.delete(tid);
      if (stat?.state === 'D' && waitedMs > UNINTERRUPTIBLE_LIMIT_MS) {
        throw (
          findV1Refusal(tid) ??
          new Failure('refused', 'it is in uninterruptible sleep', 'Try again when its state is no longer D.')
        );
      }
    }
    if (waitedMs > STOP_LIMIT_MS) throw new Failure('refused', 'one of its threads would not stop');
  }

  /** Only a stopped thread can be detached, so one that is yet to stop is let go when it does. */
  private releaseStragglers(): void {
    for (const tid of this.pending) {
      const event = peekEvent(tid);
      if (event.kind === 'running') continue;
      this.pending.delete(tid);
      unlessGone(() => {
        if (event.kind === 'stopped') hideInterruption(this.target.pid, tid);
        detach(tid, event.kind === 'signal' ? event.signal : 0);
      });
    }
    if (this.pending.size > 0) setTimeout(() => this.releaseStragglers(), 20).unref();
  }
}
