// Whether anything has gone in or out of a process's sockets. /proc/PID/io counts neither send nor recv.
import { closeSync } from 'node:fs';
import { bindChecked } from '../../sys/libc.ts';
import { type Descriptors, SOCKETS } from '../../wake/descriptors.ts';
import { EPOLLET, EPOLLIN, EPOLLOUT, Epoll, O_CLOEXEC } from '../../wake/epoll.ts';
import { readCounts } from '../../wake/socket-state.ts';

const eventfd = bindChecked('int eventfd(unsigned int, int)');

/**
 * Remembers that a socket has had an event, even one that the process has dealt with since, as with a connection that
 * came and went. An epoll set alone would not: it drops the event when it finds the socket no longer ready. But each
 * event also reaches a set that contains that set, and is kept there if the inner one is ready, as it always is here.
 */
class EventLatch implements Disposable {
  private readonly inner = new Epoll();
  private readonly outer = new Epoll();
  private readonly alwaysReady = eventfd(1, O_CLOEXEC);

  constructor() {
    this.inner.add(this.alwaysReady, EPOLLIN);
    this.outer.add(this.inner.fd, EPOLLIN + EPOLLET);
  }

  /** EPOLLOUT comes when a datagram has left, or a Unix socket's peer has read. */
  add(socket: number): void {
    this.inner.add(socket, EPOLLIN + EPOLLOUT + EPOLLET);
  }

  /** Whether there has been an event since the last call. */
  take(): boolean {
    return this.outer.take().length > 0;
  }

  [Symbol.dispose](): void {
    this.outer[Symbol.dispose]();
    this.inner[Symbol.dispose]();
    closeSync(this.alwaysReady);
  }
}

export class SocketTraffic implements Disposable {
  private latch?: EventLatch;
  private sockets?: string;
  private counts?: string;

  /** Cheap: whether there has been an event since the last call, on the sockets that `compare` last found. */
  takeEvent(): boolean {
    return this.latch?.take() ?? false;
  }

  /** Finds what makes no event: a socket opened or closed, output to TCP or to a peer that doesn't read, and reading. */
  compare(descriptors: Descriptors): boolean {
    const found = descriptors.matching(SOCKETS);
    const sockets = found.map(([, link]) => link).join();
    const counts = found.map(([fd]) => descriptors.withCopy(fd, readCounts)).join();
    const hasChanged = this.sockets !== undefined && (sockets !== this.sockets || counts !== this.counts);
    if (sockets !== this.sockets) this.listen(descriptors);
    this.sockets = sockets;
    this.counts = counts;
    return hasChanged;
  }

  [Symbol.dispose](): void {
    this.latch?.[Symbol.dispose]();
    this.latch = undefined;
  }

  /** From scratch: a socket that the process has passed on and closed would stay in the old set. */
  private listen(descriptors: Descriptors): void {
    this[Symbol.dispose]();
    for (const [fd] of descriptors.matching(SOCKETS)) {
      this.latch ??= new EventLatch();
      descriptors.withCopy(fd, (copy) => this.latch?.add(copy));
    }
    this.latch?.take();
  }
}
