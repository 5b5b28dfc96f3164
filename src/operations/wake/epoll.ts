// An epoll set goes on watching an open file without holding it. So a copy of another process's descriptor can be added
// and closed at once, and a socket still closes when its process ends.
import { closeSync } from 'node:fs';
import { cpu } from '../../arch/index.ts';
import { errorCode, Failure } from '../../errors.ts';
import { descriptorBudget } from '../../processes/stat-files.ts';
import { bindChecked, lazily } from '../../sys/libc.ts';

export const EPOLLIN = 1;
export const EPOLLPRI = 2;
export const EPOLLOUT = 4;
export const EPOLLET = 2 ** 31;
export const O_CLOEXEC = 0o2000000;
const EPOLL_CTL_ADD = 1;
const MOST_EVENT_BYTES = 16;
const EVENTS_AT_ONCE = 256;

const create = bindChecked('int epoll_create1(int)');
const control = bindChecked('int epoll_ctl(int, int, int, void *)');
const wait = bindChecked('int epoll_wait(int, void *, int, int)');
const scratch = Buffer.allocUnsafeSlow(EVENTS_AT_ONCE * MOST_EVENT_BYTES);

/** The sampler's files have a quarter of the budget. What lies beyond the budget is kept for dumps and restores. */
const mostSets = lazily(() => 0.75 * descriptorBudget());
let openSets = 0;

/** Throws unless `count` more sets leave this `share` of those that may be open untaken. */
export function checkSpareSets(count: number, share = 0): void {
  if (openSets + count <= (1 - share) * mostSets()) return;
  throw new Failure('refused', 'dumptop has too few file descriptors to listen for it (ulimit -n)');
}

export interface EpollEvent {
  readonly tag: number;
  readonly events: number;
}

export class Epoll implements Disposable {
  readonly fd = create(O_CLOEXEC);

  constructor() {
    openSets++;
  }

  /** False for a file that it has already, or that can't be polled. */
  add(fd: number, events: number, tag = 0): boolean {
    const event = Buffer.alloc(MOST_EVENT_BYTES);
    event.writeUInt32LE(events);
    event.writeInt32LE(tag, cpu().epollEvent.dataAt);
    try {
      control(this.fd, EPOLL_CTL_ADD, fd, event);
      return true;
    } catch (error) {
      // A descriptor made with O_PATH gives EBADF.
      if (['EPERM', 'EEXIST', 'EBADF'].includes(errorCode(error) ?? '')) return false;
      throw error;
    }
  }

  /** The events of an edge-triggered set since the last call. It never waits. */
  take(): EpollEvent[] {
    const { bytes, dataAt } = cpu().epollEvent;
    const count = wait(this.fd, scratch, EVENTS_AT_ONCE, 0);
    const events = Array.from({ length: count }, (_, index) => ({
      tag: scratch.readInt32LE(index * bytes + dataAt),
      events: scratch.readUInt32LE(index * bytes),
    }));
    return count < EVENTS_AT_ONCE ? events : [...events, ...this.take()];
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
    openSets--;
  }
}
