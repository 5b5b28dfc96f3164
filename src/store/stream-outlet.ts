import { Socket } from 'node:net';
import { errorCode, Failure } from '../errors.ts';
import type { Outlet } from './outlet.ts';

/** Writes to a pipe or a socket. A stalled reader can be got away from through `signal`. */
export class StreamOutlet implements Outlet {
  private readonly socket: Socket;

  constructor(fd: number, signal: AbortSignal) {
    this.socket = new Socket({ fd, readable: false, writable: true, signal });
    // Each write reports its own error.
    this.socket.on('error', () => {});
  }

  write(bytes: Buffer): Promise<void> {
    return new Promise((resolve, reject) => {
      this.socket.write(bytes, (error) => {
        if (!error && !this.socket.destroyed) resolve();
        else if (error && !/^(EPIPE|ECONNRESET|ERR_STREAM_DESTROYED)$/.test(errorCode(error) ?? '')) reject(error);
        else reject(new Failure('failed', 'the reader of the image went away before its end'));
      });
    });
  }

  finish(): Promise<void> {
    return this.close();
  }

  async close(): Promise<void> {
    this.socket.destroy();
  }
}
