// Knowing when a dumped process is needed: input has arrived for it, or a signal, another process wants its lock,
// or a wait is about to end.
import { explainDenial } from '../../engine/rights.ts';
import { toFailure } from '../../errors.ts';
import { isDenied, isGone } from '../../proc/read.ts';
import { findLiveThread, readStat } from '../../proc/stat.ts';
import { findTarget } from '../../proc/target.ts';
import type { RestoreCause } from '../watch-events.ts';
import { INPUTS, POLLED } from './descriptor-kinds.ts';
import { Descriptors } from './descriptors.ts';
import { type InputEvent, InputWatch } from './input.ts';
import { isAnyWanted, listLocks, listLocksTakenBy } from './locks.ts';
import { MEANINGFUL, SignalWatch, TERMINATING } from './signals.ts';

/** Something that a dumped process must be back for. */
export interface WakeRequest {
  readonly cause: RestoreCause;
  readonly reason: string;
}

const TRIGGERS = {
  /** Nobody has said that it is a server, so it may be waiting for anything. */
  everything: { inputs: POLLED, signals: MEANINGFUL },
  /** It was at work, so its own timers and children would wake it at once. Another process may still need it. */
  input: { inputs: INPUTS, signals: TERMINATING },
  requests: { inputs: ['socket', 'terminal'], signals: TERMINATING },
  termination: { inputs: undefined, signals: TERMINATING },
} as const;
export type TriggerKind = keyof typeof TRIGGERS;

/** Make it before the dump, so that nothing which arrives during the dump is missed. */
export class WakeTriggers implements Disposable {
  readonly input?: InputWatch;
  private readonly signals: SignalWatch;
  private locks: readonly string[] = [];
  /** On both clocks: one stands still while the machine is suspended, and the other can be set back. */
  private dueAt?: { readonly steady: number; readonly wall: number };

  constructor(
    private readonly pid: number,
    private readonly kind: TriggerKind,
  ) {
    const { inputs, signals } = TRIGGERS[kind];
    this.signals = new SignalWatch(pid, signals);
    this.input = inputs && new InputWatch(inputs);
  }

  /** Before the dump: starts to listen afresh, and ignores the input that is there now. Returns the descriptors with some. */
  ignoreUnread(): number[] {
    this.input?.[Symbol.dispose]();
    this.listen();
    return this.takeEvents()
      .filter(({ isReadable }) => isReadable)
      .map(({ fd }) => fd);
  }

  /** After the dump: it may have opened more sockets before it was held. If they can't be heard, it must come back. */
  listenAgain(): WakeRequest | undefined {
    try {
      this.listen();
      if (this.input) this.locks = [...this.locks, ...listLocksTakenBy(this.pid)];
      return undefined;
    } catch (error) {
      return { cause: 'input', reason: toFailure(error).message };
    }
  }

  wakeIn(ms: number): void {
    this.dueAt = { steady: performance.now() + ms, wall: Date.now() + ms };
  }

  checkDeadline(): WakeRequest | undefined {
    const isDue = this.dueAt && (performance.now() >= this.dueAt.steady || Date.now() >= this.dueAt.wall);
    return isDue ? { cause: 'deadline', reason: 'one of its waits is about to end' } : undefined;
  }

  /** Reports a piece of input only once. */
  check(): WakeRequest | undefined {
    const request = this.checkSignalsAndLocks(false);
    if (request) return request;
    const [event] = this.takeEvents();
    if (event?.isTerminal && event.isReadable) return { cause: 'input', reason: 'something was typed at its terminal' };
    return event ? { cause: 'input', reason: `input arrived on its descriptor ${event.fd}` } : this.checkDeadline();
  }

  /** For a process that is known to have neither input nor a new signal. */
  checkQuiet(): WakeRequest | undefined {
    return this.checkSignalsAndLocks(true) ?? this.checkDeadline();
  }

  [Symbol.dispose](): void {
    this.input?.[Symbol.dispose]();
  }

  private checkSignalsAndLocks(isStill: boolean): WakeRequest | undefined {
    const signal = this.signals.find(isStill);
    if (signal) return { cause: 'signal', reason: `it was sent ${signal}` };
    if (!isAnyWanted(this.locks)) return undefined;
    return { cause: 'input', reason: 'another process waits for a lock that it holds' };
  }

  /** What is typed while a job is in the background is meant for its shell. An idle job may be waiting even for that. */
  private takeEvents(): InputEvent[] {
    const isMeant = ({ isTerminal }: InputEvent): boolean =>
      !isTerminal || this.kind === 'everything' || readStat(this.pid)?.isInForeground === true;
    return (this.input?.takeEvents() ?? []).filter(isMeant);
  }

  private listen(): void {
    const tid = this.input && findLiveThread(this.pid);
    if (tid === undefined) return;
    try {
      using descriptors = new Descriptors(this.pid, tid);
      this.input?.addNew(descriptors);
      this.locks = listLocks(descriptors);
      if (this.kind !== 'everything') return;
      for (const fd of descriptors.ofKinds(['signals'])) this.signals.addSignalfd(descriptors.readInfo(fd));
    } catch (error) {
      if (isGone(error)) return;
      throw isDenied(error) ? explainDenial(findTarget(this.pid)) : toFailure(error, 'watching its sockets');
    }
  }
}
