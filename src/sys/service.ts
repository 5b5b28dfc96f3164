// The client's end of the service's socket. A request is one line of JSON, and so is each part of its answer.
import { statSync } from 'node:fs';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { errorCode, Failure, type FailureKind } from '../errors.ts';

export const DEFAULT_SOCKET = '/run/dumptop.sock';
/** For a question. systemd may have to start the service first. */
export const PATIENCE_MS = 20_000;

export interface ServiceRequest {
  readonly kind: string;
  readonly [field: string]: unknown;
}

export type Answer =
  | { readonly type: 'message'; readonly value: unknown }
  | {
      readonly type: 'end';
      readonly error?: { readonly kind: FailureKind; readonly message: string; readonly remedy: string };
    };

export interface Asking<Value> {
  onMessage(value: Value): void;
  /** Aborting asks the service to back out. Its answer still comes. */
  readonly signal?: AbortSignal;
  /** How long to wait for the whole answer. The default is for ever. */
  readonly timeoutMs?: number;
}

/** The service may have carried out none, some or all of the request. */
export class ServiceLost extends Failure {}

export function servicePath(): string {
  return process.env.DUMPTOP_SOCKET ?? DEFAULT_SOCKET;
}

/** Root has no use for it. A socket that is not root's could be anybody's. */
export function hasService(): boolean {
  if (process.geteuid?.() === 0) return false;
  try {
    const stats = statSync(servicePath(), { throwIfNoEntry: false });
    return stats?.isSocket() === true && stats.uid === 0;
  } catch {
    return false;
  }
}

function parseAnswer(line: string): Answer | undefined {
  try {
    return JSON.parse(line);
  } catch {
    // The service was killed in the middle of its last line.
    return undefined;
  }
}

/** Resolves at the end of the answer, and rejects with a Failure if the service refuses or is lost. */
export async function askService<Value>(request: ServiceRequest, asking: Asking<Value>): Promise<void> {
  const { onMessage, signal, timeoutMs } = asking;
  if (signal?.aborted) throw new Failure('cancelled', 'cancelled');
  const socket = connect(servicePath());
  const cancel = (): void => void socket.write('\n');
  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise<void>((resolve, reject) => {
      const name = `the service at ${servicePath()}`;
      if (timeoutMs) timer = setTimeout(() => reject(new ServiceLost('failed', `${name} does not answer`)), timeoutMs);
      socket.on('error', (error: NodeJS.ErrnoException) => {
        if (error.syscall !== 'connect') return;
        reject(new Failure('failed', `${name} can't be reached (${errorCode(error)})`, 'Tell your administrator.'));
      });
      socket.on('close', () => reject(new ServiceLost('failed', `${name} ended before it had answered`)));
      createInterface({ input: socket })
        .on('error', () => {})
        .on('line', (line) => {
          const answer = parseAnswer(line);
          if (answer?.type === 'message') onMessage(answer.value as Value);
          else if (answer?.error) reject(new Failure(answer.error.kind, answer.error.message, answer.error.remedy));
          else if (answer?.type === 'end') resolve();
        });
      socket.write(`${JSON.stringify(request)}\n`);
      signal?.addEventListener('abort', cancel, { once: true });
    });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', cancel);
    socket.destroy();
  }
}
