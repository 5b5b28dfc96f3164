// The open files of another process.
import { closeSync, readdirSync, readlinkSync } from 'node:fs';
import { cpu } from '../arch/index.ts';
import { errorCode } from '../errors.ts';
import { unlessGone } from '../proc/read.ts';
import { systemError } from '../sys/libc.ts';
import { syscall } from '../sys/syscall.ts';

/** Linux 6.9 and later. */
const PIDFD_THREAD = 0o200;

export const SOCKETS = /^socket:/;

export class Descriptors implements Disposable {
  /** What each is open on, as /proc names it: `socket:[4026]`. */
  readonly links = new Map<number, string>();
  private pidfd?: number;

  /** `tid` is a live thread of the process. */
  constructor(
    private readonly pid: number,
    readonly tid: number,
  ) {
    for (const fd of readdirSync(`/proc/${tid}/fd`).map(Number)) {
      const link = unlessGone(() => readlinkSync(`/proc/${tid}/fd/${fd}`));
      if (link !== undefined) this.links.set(fd, link);
    }
  }

  matching(kind: RegExp): Array<[fd: number, link: string]> {
    return [...this.links].filter(([, link]) => kind.test(link));
  }

  /** Lends `use` a copy of one. Undefined if the process has closed it by now. */
  withCopy<T>(fd: number, use: (copy: number) => T): T | undefined {
    const copy = syscall(cpu().syscalls.pidfd_getfd, this.openPidfd(), fd);
    if (copy < 0) {
      const error = systemError('pidfd_getfd');
      if (errorCode(error) === 'EBADF') return undefined;
      throw error;
    }
    try {
      return use(copy);
    } finally {
      closeSync(copy);
    }
  }

  [Symbol.dispose](): void {
    if (this.pidfd !== undefined) closeSync(this.pidfd);
  }

  private openPidfd(): number {
    const pidfd = this.pidfd ?? syscall(cpu().syscalls.pidfd_open, this.tid, this.tid === this.pid ? 0 : PIDFD_THREAD);
    if (pidfd < 0) throw systemError('pidfd_open');
    this.pidfd = pidfd;
    return pidfd;
  }
}
