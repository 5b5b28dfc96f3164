// The service: a thin front that learns who asks, keeps each user within their limits, and starts a child for the work.
import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { Failure } from '../errors.ts';
import type { Caller } from '../proc/caller.ts';
import { nameOf } from '../text/names.ts';
import { Connection } from './connection.ts';
import { HANDLERS } from './handlers.ts';
import { MAX_CONNECTIONS, UserLimits } from './limits.ts';
import { identifyCaller } from './peer.ts';
import { malformed, parseRequest, quote } from './requests.ts';

export interface ServiceSettings {
  /** How much of the store one user may have: a size, or a percentage of its file system. */
  readonly share: string;
  /** Dumps a minute, for one user. */
  readonly rate: number;
  /** Hears of each process that is dumped or restored. */
  log(line: string): void;
}

export class Service {
  private readonly users = new Map<number, UserLimits>();
  private readonly answering = new Set<Promise<void>>();
  private readonly stopped = new AbortController();

  constructor(private readonly settings: ServiceSettings) {
    setMaxListeners(0, this.stopped.signal);
  }

  accept(socket: Socket): void {
    const answering = this.serve(socket).then(() => void this.answering.delete(answering));
    this.answering.add(answering);
  }

  /** Dumps back out, and restores run to their end. */
  async stop(): Promise<void> {
    this.stopped.abort();
    await Promise.all(this.answering);
  }

  /** Never rejects. */
  private async serve(socket: Socket): Promise<void> {
    const connection = new Connection(socket);
    let limits: UserLimits | undefined;
    try {
      const caller = identifyCaller(socket);
      limits = this.admit(caller);
      await this.answer(connection, caller, limits);
      await connection.end();
    } catch (error) {
      await connection.end(error);
    } finally {
      if (limits) limits.connections--;
    }
  }

  private admit({ uid }: Caller): UserLimits {
    const limits = this.users.get(uid) ?? new UserLimits(this.settings.rate);
    this.users.set(uid, limits);
    if (limits.connections >= MAX_CONNECTIONS) {
      const cause = `the service takes at most ${MAX_CONNECTIONS} requests at once from one user`;
      throw new Failure('refused', cause, 'Try again when some have ended.');
    }
    limits.connections++;
    return limits;
  }

  private async answer(connection: Connection, caller: Caller, limits: UserLimits): Promise<void> {
    const request = parseRequest(await connection.readRequest());
    const { kind } = request;
    const handler = HANDLERS.get(kind);
    if (!handler) throw malformed(`a kind of request that it knows, got ${quote(kind)}`);
    const stopping = new AbortController();
    // Nobody knows of a dump whose client has gone, so that backs out. A restore is what a job needs in any case.
    const reasons = [connection.cancelled, ...(kind === 'restore' ? [] : [connection.hungUp, this.stopped])];
    if (reasons.some(({ signal }) => signal.aborted)) throw new Failure('cancelled', 'cancelled');
    const stop = (): void => stopping.abort();
    for (const { signal } of reasons) signal.addEventListener('abort', stop);
    const send = (value: unknown): void => {
      this.logStep(caller, kind, value);
      connection.send({ type: 'message', value });
    };
    const exchange = { caller, share: this.settings.share, signal: stopping.signal, send };
    try {
      await limits.laneOf(kind).run(stopping.signal, () => handler(request, exchange));
    } finally {
      this.stopped.signal.removeEventListener('abort', stop);
    }
  }

  private logStep({ uid }: Caller, kind: string, value: unknown): void {
    const { step, report } = (value ?? {}) as { step?: string; report: { pid: number; name: string } };
    if (step === 'report')
      this.settings.log(`${kind === 'dump' ? 'Dumped' : 'Restored'} ${nameOf(report)} for uid ${uid}`);
  }
}
