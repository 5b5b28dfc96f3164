// Hearing input arrive for another process, without reading it or keeping its files open.
//
// Each of its descriptors is copied, added to an epoll set, and closed again. The set goes on watching the open file
// without holding it, so a socket still closes when its process ends. It is edge-triggered, so old data rings once.
import { closeSync, constants, readdirSync, readlinkSync } from 'node:fs';
import { explainDenial } from '../engine/rights.ts';
import { errorCode, toFailure } from '../errors.ts';
import { isDenied, isGone, unlessGone } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import { findTarget } from '../proc/target.ts';
import { bind, bindChecked, callAsync, F_GETFL, fcntl } from '../sys/libc.ts';

// The same on every CPU.
const SYS_PIDFD_OPEN = 434;
const SYS_PIDFD_GETFD = 438;
/** Linux 6.9 and later. */
const PIDFD_THREAD = 0o200;
const O_ACCMODE = 3;
const EPOLL_CLOEXEC = 0o2000000;
const EPOLL_CTL_ADD = 1;
const EPOLLIN = 1;
const EPOLLET = 2 ** 31;
const POLLFD_BYTES = 8;
/** struct epoll_event, which is packed on x86-64. */
const EVENT_BYTES = 12;
const EVENTS_AT_ONCE = 256;

const syscall = bindChecked('long syscall(long, long, long, long)');
const epollCreate = bindChecked('int epoll_create1(int)');
const epollControl = bindChecked('int epoll_ctl(int, int, int, void *)');
const epollWait = bindChecked('int epoll_wait(int, void *, int, int)');
const poll = bind('int poll(void *, unsigned long, int)');

export const SOCKETS = /^socket:/;
export const ALL_INPUTS = /^(socket:|pipe:|\/dev\/(pts\/|tty|ptmx))/;

export interface InputEvent {
  readonly fd: number;
  /** Otherwise it has hung up, as has a socket that was never connected. */
  readonly isReadable: boolean;
}

export class InputWatch implements Disposable {
  readonly fd = epollCreate(EPOLL_CLOEXEC);
  private readonly known = new Set<string>();

  constructor(
    private readonly pid: number,
    private readonly inputs: RegExp,
  ) {}

  get size(): number {
    return this.known.size;
  }

  /** Adds the inputs that the process has opened since the last call. Any that has something to read rings. */
  addNew(): void {
    const tid = findLiveThread(this.pid);
    if (tid === undefined) return;
    let pidfd: number | undefined;
    try {
      pidfd = syscall(SYS_PIDFD_OPEN, tid, tid === this.pid ? 0 : PIDFD_THREAD, 0);
      for (const fd of readdirSync(`/proc/${tid}/fd`).map(Number)) {
        const link = unlessGone(() => readlinkSync(`/proc/${tid}/fd/${fd}`)) ?? '';
        if (this.inputs.test(link) && !this.known.has(link) && this.add(pidfd, fd)) this.known.add(link);
      }
    } catch (error) {
      if (isGone(error)) return;
      throw isDenied(error) ? explainDenial(findTarget(this.pid)) : toFailure(error, 'watching its sockets');
    } finally {
      if (pidfd !== undefined) closeSync(pidfd);
    }
  }

  /** The inputs that something has happened to since the last call, by the process's own numbers. */
  takeEvents(): InputEvent[] {
    const events = Buffer.allocUnsafe(EVENTS_AT_ONCE * EVENT_BYTES);
    const count = epollWait(this.fd, events, EVENTS_AT_ONCE, 0);
    const rings = Array.from({ length: count }, (_, index) => ({
      fd: events.readInt32LE(index * EVENT_BYTES + 4),
      isReadable: (events.readUInt32LE(index * EVENT_BYTES) & EPOLLIN) !== 0,
    }));
    return count < EVENTS_AT_ONCE ? rings : [...rings, ...this.takeEvents()];
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
  }

  private add(pidfd: number, fd: number): boolean {
    let copy: number | undefined;
    try {
      copy = syscall(SYS_PIDFD_GETFD, pidfd, fd, 0);
      if ((fcntl(copy, F_GETFL, 0) & O_ACCMODE) === constants.O_WRONLY) return false;
      const event = Buffer.alloc(EVENT_BYTES);
      event.writeUInt32LE(EPOLLIN + EPOLLET);
      event.writeInt32LE(fd, 4);
      epollControl(this.fd, EPOLL_CTL_ADD, copy, event);
      return true;
    } catch (error) {
      // It has been closed or replaced since it was listed.
      if (errorCode(error) === (copy === undefined ? 'EBADF' : 'EPERM') || errorCode(error) === 'EEXIST') return false;
      throw error;
    } finally {
      if (copy !== undefined) closeSync(copy);
    }
  }
}

/** Resolves when one of them rings, or after `timeoutMs`. */
export async function awaitInput(inputs: readonly InputWatch[], timeoutMs: number): Promise<void> {
  const list = Buffer.allocUnsafeSlow(inputs.length * POLLFD_BYTES).fill(0);
  for (const [index, { fd }] of inputs.entries()) {
    list.writeInt32LE(fd, index * POLLFD_BYTES);
    list.writeInt16LE(EPOLLIN, index * POLLFD_BYTES + 4);
  }
  await callAsync(poll(), list, inputs.length, Math.ceil(timeoutMs));
}
