// Knowing when a dumped process is needed: input has arrived for it, or a signal.
import { toFailure } from '../errors.ts';
import { ALL_INPUTS, Doorbell, SOCKETS } from './doorbell.ts';
import type { Call } from './policy/job.ts';
import { MEANINGFUL, SignalWatch, TERMINATING } from './signals.ts';

const SENSES = {
  /** Nobody has said that it is a server, so it may be waiting for anything. */
  everything: { inputs: ALL_INPUTS, signals: MEANINGFUL },
  requests: { inputs: SOCKETS, signals: TERMINATING },
  termination: { inputs: undefined, signals: TERMINATING },
} as const;

/** Make it before the dump, so that nothing which arrives during the dump is missed. */
export class Alarm implements Disposable {
  readonly bell?: Doorbell;
  private readonly signals: SignalWatch;

  constructor(pid: number, sense: keyof typeof SENSES) {
    const { inputs, signals } = SENSES[sense];
    this.signals = new SignalWatch(pid, signals);
    this.bell = inputs && new Doorbell(pid, inputs);
  }

  /** Before the dump: starts to listen, and ignores the input that is there now. Returns the descriptors with some. */
  ignoreUnread(): number[] {
    this.bell?.wire();
    return (this.bell?.takeRings() ?? []).filter(({ isReadable }) => isReadable).map(({ fd }) => fd);
  }

  /** After the dump: it may have opened more sockets before it was held. If they can't be heard, it must come back. */
  rewire(): Call | undefined {
    try {
      this.bell?.wire();
      return undefined;
    } catch (error) {
      return { cause: 'input', reason: toFailure(error).message };
    }
  }

  /** Reports a piece of input only once. */
  check(): Call | undefined {
    const signal = this.signals.find();
    if (signal) return { cause: 'signal', reason: `it was sent ${signal}` };
    const [ring] = this.bell?.takeRings() ?? [];
    return ring && { cause: 'input', reason: `input arrived on its descriptor ${ring.fd}` };
  }

  [Symbol.dispose](): void {
    this.bell?.[Symbol.dispose]();
  }
}
