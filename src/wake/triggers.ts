// Knowing when a dumped process is needed: input has arrived for it, or a signal, or a wait is about to end.
import { toFailure } from '../errors.ts';
import type { RestoreCause } from '../operations/watch-events.ts';
import { SOCKETS } from './descriptors.ts';
import { ALL_INPUTS, InputWatch } from './input.ts';
import { MEANINGFUL, SignalWatch, TERMINATING } from './signals.ts';

/** Something that a dumped process must be back for. */
export interface WakeRequest {
  readonly cause: RestoreCause;
  readonly reason: string;
}

const TRIGGERS = {
  /** Nobody has said that it is a server, so it may be waiting for anything. */
  everything: { inputs: ALL_INPUTS, signals: MEANINGFUL },
  requests: { inputs: SOCKETS, signals: TERMINATING },
  termination: { inputs: undefined, signals: TERMINATING },
} as const;
export type TriggerKind = keyof typeof TRIGGERS;

/** Make it before the dump, so that nothing which arrives during the dump is missed. */
export class WakeTriggers implements Disposable {
  readonly input?: InputWatch;
  private readonly signals: SignalWatch;
  /** On both clocks: one stands still while the machine is suspended, and the other can be set back. */
  private dueAt?: { readonly steady: number; readonly wall: number };

  constructor(pid: number, kind: TriggerKind) {
    const { inputs, signals } = TRIGGERS[kind];
    this.signals = new SignalWatch(pid, signals);
    this.input = inputs && new InputWatch(pid, inputs);
  }

  /** Before the dump: starts to listen, and ignores the input that is there now. Returns the descriptors with some. */
  ignoreUnread(): number[] {
    this.input?.addNew();
    return (this.input?.takeEvents() ?? []).filter(({ isReadable }) => isReadable).map(({ fd }) => fd);
  }

  /** After the dump: it may have opened more sockets before it was held. If they can't be heard, it must come back. */
  listenAgain(): WakeRequest | undefined {
    try {
      this.input?.addNew();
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
    const signal = this.signals.find();
    if (signal) return { cause: 'signal', reason: `it was sent ${signal}` };
    const [event] = this.input?.takeEvents() ?? [];
    return event ? { cause: 'input', reason: `input arrived on its descriptor ${event.fd}` } : this.checkDeadline();
  }

  [Symbol.dispose](): void {
    this.input?.[Symbol.dispose]();
  }
}
