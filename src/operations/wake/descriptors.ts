// The open files of another process.
import { closeSync, constants, readdirSync, readlinkSync } from 'node:fs';
import { cpu } from '../../arch/index.ts';
import { errorCode } from '../../errors.ts';
import { field, readText, unlessGone } from '../../proc/read.ts';
import { systemError } from '../../sys/libc.ts';
import { syscall } from '../../sys/syscall.ts';
import { type DescriptorKind, kindOf } from './descriptor-kinds.ts';

/** Linux 6.9 and later. */
const PIDFD_THREAD = 0o200;
const O_ACCMODE = 3;
const O_PATH = 0o10000000;

export class Descriptors implements Disposable {
  /** What each is open on, as /proc names it: `socket:[4026]`. */
  readonly links = new Map<number, string>();
  private readonly kinds = new Map<number, DescriptorKind | undefined>();
  private pidfd?: number;

  /** `tid` is a live thread of the process. */
  constructor(
    private readonly pid: number,
    readonly tid: number,
  ) {
    for (const fd of readdirSync(`/proc/${tid}/fd`).map(Number)) {
      const link = unlessGone(() => readlinkSync(this.pathOf(fd)));
      if (link !== undefined) this.links.set(fd, link);
    }
  }

  matching(kind: RegExp): Array<[fd: number, link: string]> {
    return [...this.links].filter(([, link]) => kind.test(link));
  }

  pathOf(fd: number): string {
    return `/proc/${this.tid}/fd/${fd}`;
  }

  readInfo(fd: number): string {
    return readText(`/proc/${this.tid}/fdinfo/${fd}`) ?? '';
  }

  isOpenFor(fd: number, use: 'reading' | 'writing'): boolean {
    const flags = Number.parseInt(field(this.readInfo(fd), 'flags') ?? '0', 8);
    return !(flags & O_PATH) && (flags & O_ACCMODE) !== (use === 'reading' ? constants.O_WRONLY : constants.O_RDONLY);
  }

  /** Undefined for one whose events can't be noticed. */
  kindOf(fd: number): DescriptorKind | undefined {
    if (!this.kinds.has(fd)) this.kinds.set(fd, kindOf(this.pathOf(fd), this.links.get(fd) ?? ''));
    return this.kinds.get(fd);
  }

  ofKinds(kinds: readonly DescriptorKind[]): number[] {
    return [...this.links.keys()].filter((fd) => kinds.some((kind) => kind === this.kindOf(fd)));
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
