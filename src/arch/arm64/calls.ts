// arm64's system calls, and what each returns to the kernel when its sleep is interrupted.

import { COMMON_SYSCALLS } from '../common.ts';
import type { Cpu, SyscallName } from '../cpu.ts';
import { ERESTART_RESTARTBLOCK, ERESTARTNOHAND, ERESTARTNOINTR, ERESTARTSYS } from '../restart.ts';

export const SYSCALLS: Cpu['syscalls'] = {
  epoll_wait: -1,
  pause: -1,
  poll: -1,
  select: -1,
  io_getevents: 4,
  epoll_pwait: 22,
  close: 57,
  read: 63,
  write: 64,
  readv: 65,
  writev: 66,
  sendfile: 71,
  pselect6: 72,
  ppoll: 73,
  splice: 76,
  exit: 93,
  waitid: 95,
  futex: 98,
  get_robust_list: 100,
  nanosleep: 101,
  clock_nanosleep: 115,
  restart_syscall: 128,
  rt_sigsuspend: 133,
  rt_sigprocmask: 135,
  rt_sigtimedwait: 137,
  mq_timedsend: 182,
  mq_timedreceive: 183,
  semtimedop: 192,
  semop: 193,
  accept: 202,
  connect: 203,
  sendto: 206,
  recvfrom: 207,
  sendmsg: 211,
  recvmsg: 212,
  munmap: 215,
  clone: 220,
  mmap: 222,
  mincore: 232,
  madvise: 233,
  accept4: 242,
  recvmmsg: 243,
  wait4: 260,
  sendmmsg: 269,
  kcmp: 272,
  sched_getattr: 275,
  mlock2: 284,
  io_pgetevents: 292,
  ...COMMON_SYSCALLS,
};
export const OTHER_CALLS = {
  ptrace: 117,
  msgrcv: 188,
  msgsnd: 189,
  execve: 221,
  execveat: 281,
  clone3: 435,
};

const NAMES = new Map(Object.entries(SYSCALLS).map(([name, number]) => [number, name as SyscallName]));
export const nameOf = (number: number): SyscallName | undefined => (number < 0 ? undefined : NAMES.get(number));

const ALWAYS_ENDED_BY_HANDLER: readonly number[] = [
  SYSCALLS.ppoll,
  SYSCALLS.pselect6,
  SYSCALLS.epoll_pwait,
  SYSCALLS.epoll_pwait2,
  SYSCALLS.io_pgetevents,
  SYSCALLS.nanosleep,
  SYSCALLS.clock_nanosleep,
  SYSCALLS.rt_sigtimedwait,
  SYSCALLS.rt_sigsuspend,
  OTHER_CALLS.msgrcv,
  OTHER_CALLS.msgsnd,
];
const NEVER_ENDED: readonly number[] = [SYSCALLS.clone, OTHER_CALLS.clone3, OTHER_CALLS.execve, OTHER_CALLS.execveat];

const TIMER_ABSTIME = 1;
const FUTEX = { command: 0x7f, wait: 0, waitBitset: 9 } as const;

/** As much of a call as tells how it sleeps. `flags` is its second argument. */
export interface RawCall {
  readonly number: number;
  readonly flags: number;
  readonly hasTimeout: boolean;
}

const futexCommand = ({ number, flags }: RawCall): number | undefined =>
  number === SYSCALLS.futex ? flags & FUTEX.command : undefined;
const isFutexWait = (call: RawCall): boolean =>
  futexCommand(call) === FUTEX.wait || futexCommand(call) === FUTEX.waitBitset;

/** Whether the kernel would go on with this sleep through restart_syscall. */
export function isResumable(call: RawCall): boolean {
  const { number, flags, hasTimeout } = call;
  if (number === SYSCALLS.clock_nanosleep) return !(flags & TIMER_ABSTIME);
  return number === SYSCALLS.nanosleep || ((isFutexWait(call) || number === SYSCALLS.futex_wait) && hasTimeout);
}

/** For a thread that may only be about to make the call: a result that is right either way, if there is one. */
export function resultIfInterrupted(call: RawCall): number | undefined {
  if (call.number === SYSCALLS.restart_syscall) return ERESTART_RESTARTBLOCK;
  if (ALWAYS_ENDED_BY_HANDLER.includes(call.number) || isResumable(call)) return ERESTARTNOHAND;
  return isFutexWait(call) ? ERESTARTSYS : undefined;
}

/** For a thread that was asleep in the call. A timeout that is a time of day needs no resuming. */
export function resultOfInterrupted(call: RawCall): number {
  const isRelative = call.number !== SYSCALLS.futex_wait && futexCommand(call) !== FUTEX.waitBitset;
  if (isResumable(call) && isRelative) return ERESTART_RESTARTBLOCK;
  const isNeverEnded = NEVER_ENDED.includes(call.number) || call.number === SYSCALLS.futex;
  return resultIfInterrupted(call) ?? (isNeverEnded ? ERESTARTNOINTR : ERESTARTSYS);
}
