// Noticing input arrive for another process, without reading it or keeping its files open.
import { constants } from 'node:fs';
import { explainDenial } from '../engine/rights.ts';
import { toFailure } from '../errors.ts';
import { isDenied, isGone } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import { findTarget } from '../proc/target.ts';
import { bind, callAsync, F_GETFL, fcntl } from '../sys/libc.ts';
import { Descriptors } from './descriptors.ts';
import { EPOLLET, EPOLLIN, Epoll } from './epoll.ts';

const O_ACCMODE = 3;
const POLLFD_BYTES = 8;

const poll = bind('int poll(void *, unsigned long, int)');

export const ALL_INPUTS = /^(socket:|pipe:|\/dev\/(pts\/|tty|ptmx))/;

export interface InputEvent {
  readonly fd: number;
  /** Otherwise it has hung up, as has a socket that was never connected. */
  readonly isReadable: boolean;
}

export class InputWatch implements Disposable {
  /** Edge-triggered, so old data is reported once. */
  private readonly epoll = new Epoll();
  private readonly known = new Set<string>();

  constructor(
    private readonly pid: number,
    private readonly kinds: RegExp,
  ) {}

  /** Readable while there are events to take. */
  get fd(): number {
    return this.epoll.fd;
  }

  get size(): number {
    return this.known.size;
  }

  /** Adds the inputs that the process has opened since the last call. Any that has something to read is an event. */
  addNew(): void {
    const tid = findLiveThread(this.pid);
    if (tid === undefined) return;
    try {
      using descriptors = new Descriptors(this.pid, tid);
      for (const [fd, link] of descriptors.matching(this.kinds)) {
        if (!this.known.has(link) && descriptors.withCopy(fd, (copy) => this.add(copy, fd))) this.known.add(link);
      }
    } catch (error) {
      if (isGone(error)) return;
      throw isDenied(error) ? explainDenial(findTarget(this.pid)) : toFailure(error, 'watching its sockets');
    }
  }

  /** The inputs that something has happened to since the last call, by the process's own numbers. */
  takeEvents(): InputEvent[] {
    return this.epoll.take().map(({ tag, events }) => ({ fd: tag, isReadable: (events & EPOLLIN) !== 0 }));
  }

  [Symbol.dispose](): void {
    this.epoll[Symbol.dispose]();
  }

  private add(copy: number, fd: number): boolean {
    const isForReading = (fcntl(copy, F_GETFL, 0) & O_ACCMODE) !== constants.O_WRONLY;
    return isForReading && this.epoll.add(copy, EPOLLIN + EPOLLET, fd);
  }
}

/** Resolves when one of them has an event, or after `timeoutMs`. */
export async function awaitInput(inputs: readonly InputWatch[], timeoutMs: number): Promise<void> {
  const list = Buffer.allocUnsafeSlow(inputs.length * POLLFD_BYTES).fill(0);
  for (const [index, { fd }] of inputs.entries()) {
    list.writeInt32LE(fd, index * POLLFD_BYTES);
    list.writeInt16LE(EPOLLIN, index * POLLFD_BYTES + 4);
  }
  await callAsync(poll(), list, inputs.length, Math.ceil(timeoutMs));
}
