// Output for a command that jobs wait for. Ctrl-S, a reader that has stopped or a hung disk can make a write wait for
// ever, so each is made on the thread pool, and what can't be written yet waits in memory, up to a limit.
import { fstatSync, write } from 'node:fs';
import { errorCode } from '../errors.ts';

const MAX_BACKLOG_BYTES = 2 ** 20;
const RETRY_MS = 50;

export interface OutputListener {
  onError(error: unknown): void;
  /** Called when the backlog has been written. */
  onDropped(lines: number): void;
}

class OutputQueue {
  private readonly waiting: Array<{ readonly fd: number; parts: Buffer[] }> = [];
  private bytes = 0;
  private droppedLines = 0;

  constructor(private readonly listener: OutputListener) {}

  add(fd: number, data: Buffer): void {
    const isIdle = this.bytes === 0;
    if (data.length === 0) return;
    if (!isIdle && this.bytes + data.length > MAX_BACKLOG_BYTES) {
      this.droppedLines += data.toString('latin1').split('\n').length - 1;
      return;
    }
    this.bytes += data.length;
    const last = this.waiting.at(-1);
    if (last?.fd === fd) last.parts.push(data);
    else this.waiting.push({ fd, parts: [data] });
    if (isIdle) this.writeNext();
  }

  private writeNext(): void {
    const next = this.waiting.shift();
    const { droppedLines } = this;
    if (next) this.writeAll(next.fd, Buffer.concat(next.parts));
    else if (droppedLines > 0) {
      this.droppedLines = 0;
      this.listener.onDropped(droppedLines);
    }
  }

  private writeAll(fd: number, data: Buffer): void {
    write(fd, data, (error, count) => {
      if (errorCode(error) === 'EAGAIN') return void setTimeout(() => this.writeAll(fd, data), RETRY_MS);
      const done = error ? data.length : count;
      if (error) this.listener.onError(error);
      this.bytes -= done;
      if (done < data.length) this.writeAll(fd, data.subarray(done));
      else this.writeNext();
    });
  }
}

let queues: Record<1 | 2, OutputQueue> | undefined;

/** From now on `queueOutput` takes standard output and standard error. Where they are one file, they keep their order. */
export function startOutputQueues(listener: OutputListener): void {
  const [out, error] = [fstatSync(1), fstatSync(2)];
  const first = new OutputQueue(listener);
  queues ??= { 1: first, 2: out.dev === error.dev && out.ino === error.ino ? first : new OutputQueue(listener) };
}

export function isOutputQueued(): boolean {
  return queues !== undefined;
}

/** False if output is not being queued, and the caller must write it. */
export function queueOutput(fd: 1 | 2, data: string | Buffer): boolean {
  queues?.[fd].add(fd, Buffer.from(data));
  return isOutputQueued();
}
