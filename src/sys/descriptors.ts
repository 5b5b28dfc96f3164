import { closeSync } from 'node:fs';
import { syscall } from './syscall.ts';

// The same on every CPU.
const PIDFD_OPEN = 434;
const PIDFD_GETFD = 438;
const PIDFD_THREAD = 0o200;

export interface Descriptor extends Disposable {
  readonly fd: number;
}

/** A copy of a thread's descriptor, or undefined. Before Linux 6.9 it can come only from the main thread's table. */
export function copyDescriptor(pid: number, tid: number, number: number): Descriptor | undefined {
  let pidfd = syscall(PIDFD_OPEN, tid, PIDFD_THREAD);
  if (pidfd < 0) pidfd = syscall(PIDFD_OPEN, pid);
  if (pidfd < 0) return undefined;
  const fd = syscall(PIDFD_GETFD, pidfd, number);
  closeSync(pidfd);
  return fd < 0 ? undefined : { fd, [Symbol.dispose]: () => closeSync(fd) };
}
