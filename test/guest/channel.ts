// The host's end of agent.c.
import type { Readable, Writable } from 'node:stream';

export interface Reply {
  readonly exitCode: number;
  readonly stdout: string;
  readonly stderr: string;
}

export const TIMED_OUT = -1;

export class Channel {
  private received = Buffer.alloc(0);
  private lastId = 0;
  private readonly waiting = new Map<number, (reply: Reply) => void>();
  /** The agent greets with a reply to request 0. */
  readonly greeting = this.replyTo(0);

  constructor(
    private readonly requests: Writable,
    replies: Readable,
  ) {
    // The guest's end is noticed by its exit.
    requests.on('error', () => {});
    replies.on('data', (bytes: Buffer) => {
      this.received = Buffer.concat([this.received, bytes]);
      while (this.takeReply());
    });
  }

  request(script: string, seconds: number) {
    this.requests.write(`${++this.lastId} ${seconds} ${Buffer.byteLength(script)}\n${script}`);
    return this.replyTo(this.lastId);
  }

  private replyTo(id: number) {
    return new Promise<Reply>((resolve) => this.waiting.set(id, resolve));
  }

  private takeReply() {
    const start = this.received.indexOf('\n') + 1;
    const numbers = this.received.toString('latin1', 0, start).split(' ').map(Number);
    const [id = 0, exitCode = 0, outBytes = 0, errorBytes = 0] = numbers;
    const end = start + outBytes + errorBytes;
    if (start === 0 || this.received.length < end) return false;
    const text = (from: number, to: number) => this.received.toString('utf8', from, to).replace(/\n$/, '');
    this.waiting.get(id)?.({ exitCode, stdout: text(start, start + outBytes), stderr: text(start + outBytes, end) });
    this.waiting.delete(id);
    this.received = this.received.subarray(end);
    return true;
  }
}
