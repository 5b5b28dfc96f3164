// Whether anything has gone in or out of a process's sockets, or into any other descriptor that could wake it.
// /proc/PID/io counts neither send nor recv.

import { POLLED } from '../../operations/wake/descriptor-kinds.ts';
import type { Descriptors } from '../../operations/wake/descriptors.ts';
import { checkSpareSets, EPOLLET, EPOLLIN, EPOLLOUT, Epoll, O_CLOEXEC } from '../../operations/wake/epoll.ts';
import { inputEventsOf } from '../../operations/wake/input.ts';
import { readCounts } from '../../operations/wake/socket-state.ts';
import { readStat } from '../../proc/stat.ts';
import { readOutputs } from '../../proc/surroundings.ts';
import { bindChecked, lazily } from '../../sys/libc.ts';

const eventfd = bindChecked('int eventfd(unsigned int, int)');
const alwaysReady = lazily(() => eventfd(1, O_CLOEXEC));
/** Of the epoll sets. A dump needs one for each process before it gives up that process's latch. */
const KEPT_FOR_DUMPS = 1 / 3;

/**
 * Remembers that a socket has had an event, even one that the process has dealt with since, as with a connection that
 * came and went. An epoll set alone would not: it drops the event when it finds the socket no longer ready. But each
 * event also reaches a set that contains that set, and is kept there if the inner one is ready, as it always is here.
 */
class EventLatch implements Disposable {
  private readonly inner = new Epoll();
  private readonly outer = new Epoll();

  constructor() {
    this.inner.add(alwaysReady(), EPOLLIN);
    this.outer.add(this.inner.fd, EPOLLIN + EPOLLET);
  }

  add(fd: number, events: number): void {
    this.inner.add(fd, events + EPOLLET);
  }

  /** Whether there has been an event since the last call. */
  take(): boolean {
    return this.outer.take().length > 0;
  }

  [Symbol.dispose](): void {
    this.outer[Symbol.dispose]();
    this.inner[Symbol.dispose]();
  }
}

export class Traffic implements Disposable {
  private latch?: EventLatch;
  private inputs?: string;
  private counts?: string;
  /**
   * The parent's log, such as systemd's journal, which others write to as well: under JupyterHub, every user's server.
   * What the process itself writes there shows in /proc/PID/io.
   */
  private logs: readonly string[] = [];
  /** There was no latch to be had, so anything may have happened since. */
  private wasDeaf = false;

  /** Cheap: whether there has been an event since the last call, on the descriptors that `compare` last found. */
  takeEvent(): boolean {
    return this.latch?.take() ?? false;
  }

  /** Finds what makes no event: a descriptor opened or closed, output to TCP or to a peer that doesn't read, and reading. */
  compare(descriptors: Descriptors, ignored: readonly number[] = []): boolean {
    const fds = descriptors.ofKinds(POLLED).filter((fd) => !ignored.includes(fd));
    const inputs = fds.map((fd) => descriptors.links.get(fd)).join();
    if (inputs !== this.inputs) this.logs = readOutputs(readStat(descriptors.tid)?.ppid ?? 0);
    const counts = fds
      .filter((fd) => this.hasOwnOutput(descriptors, fd))
      .map((fd) => descriptors.withCopy(fd, readCounts))
      .join();
    const hasChanged =
      this.wasDeaf || (this.inputs !== undefined && (inputs !== this.inputs || counts !== this.counts));
    if (inputs !== this.inputs) this.listen(descriptors, fds);
    this.inputs = inputs;
    this.counts = counts;
    return hasChanged;
  }

  /** `compare` starts from nothing after this. */
  [Symbol.dispose](): void {
    this.latch?.[Symbol.dispose]();
    this.latch = undefined;
    this.inputs = undefined;
  }

  private hasOwnOutput(descriptors: Descriptors, fd: number): boolean {
    return descriptors.kindOf(fd) === 'socket' && !this.logs.includes(descriptors.links.get(fd) ?? '');
  }

  /** From scratch: a socket that the process has passed on and closed would stay in the old set. */
  private listen(descriptors: Descriptors, fds: readonly number[]): void {
    this[Symbol.dispose]();
    this.wasDeaf = true;
    checkSpareSets(2, KEPT_FOR_DUMPS);
    const latch = new EventLatch();
    this.latch = latch;
    for (const fd of fds) {
      // EPOLLOUT comes when a datagram has left, or a Unix socket's peer has read.
      const events = inputEventsOf(descriptors, fd) + (this.hasOwnOutput(descriptors, fd) ? EPOLLOUT : 0);
      descriptors.withCopy(fd, (copy) => latch.add(copy, events));
    }
    latch.take();
    this.wasDeaf = false;
  }
}
