// One client, from its connection to the end of its answer. Nothing here waits for the client.
import type { Socket } from 'node:net';
import { Failure } from '../errors.ts';
import { detailsOf } from '../operations/failures.ts';
import type { Answer } from '../sys/service.ts';
import { formatBytes } from '../text/sizes.ts';
import { MAX_REQUEST_BYTES, malformed } from './requests.ts';

const REQUEST_MS = 3000;
/** For the client to read the end of its answer. */
const LINGER_MS = 10_000;
/** A client that is refused before it has written would fail at that write, and never read why. */
const GRACE_MS = 250;
const MAX_UNREAD_BYTES = 8 * 2 ** 20;

export class Connection {
  /** The client has sent something after its request, which asks to back out. */
  readonly cancelled = new AbortController();
  readonly hungUp = new AbortController();

  constructor(private readonly socket: Socket) {
    socket.on('error', () => {}).on('close', () => this.hungUp.abort());
  }

  readRequest(): Promise<string> {
    const { socket } = this;
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let bytes = 0;
      const timer = setTimeout(
        // If it is the service that was held up, the request has come meanwhile, and is read first.
        () => setImmediate(() => settle(malformed(`a whole request within ${REQUEST_MS / 1000} s`))),
        REQUEST_MS,
      );
      const settle = (result: string | Failure): void => {
        clearTimeout(timer);
        socket.off('data', take);
        if (typeof result === 'string') resolve(result);
        else {
          socket.pause();
          reject(result);
        }
      };
      const cancel = (): void => {
        socket.pause();
        this.cancelled.abort();
      };
      const take = (chunk: Buffer): void => {
        const end = chunk.indexOf('\n');
        bytes += end < 0 ? chunk.length : end;
        chunks.push(end < 0 ? chunk : chunk.subarray(0, end));
        if (bytes > MAX_REQUEST_BYTES) settle(malformed(`a request of at most ${formatBytes(MAX_REQUEST_BYTES)}`));
        else if (end >= 0) {
          settle(Buffer.concat(chunks).toString());
          if (end + 1 < chunk.length) cancel();
          else socket.once('data', cancel);
        }
      };
      socket.on('data', take).once('close', () => settle(new Failure('cancelled', 'cancelled')));
    });
  }

  send(answer: Answer): void {
    if (this.socket.writableLength > MAX_UNREAD_BYTES) this.socket.destroy();
    if (this.socket.writable) this.socket.write(`${JSON.stringify(answer)}\n`);
  }

  /** Resolves once the connection is closed. */
  async end(error?: unknown): Promise<void> {
    const { socket } = this;
    this.send({ type: 'end', error: error === undefined ? undefined : detailsOf(error) });
    if (socket.destroyed) return;
    let timer = setTimeout(() => socket.destroy(), LINGER_MS);
    socket.end(() => {
      clearTimeout(timer);
      if (!socket.destroyed) timer = setTimeout(() => socket.destroy(), GRACE_MS);
    });
    await new Promise((resolve) => socket.once('close', resolve));
    clearTimeout(timer);
  }
}
