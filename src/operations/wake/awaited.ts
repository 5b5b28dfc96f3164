// What, other than its timeout, can end the call that a thread sleeps in.
import type { SyscallName } from '../../arch/cpu.ts';
import { readText } from '../../proc/read.ts';
import { EPOLLIN, EPOLLOUT, EPOLLPRI } from './epoll.ts';
import { FUTEX, FUTEX_COMMAND_MASK, type ProcessView, type SleepingCall, toInt } from './timeouts.ts';

export interface Interest {
  readonly fd: number;
  /** As in poll and epoll, which number them alike. */
  readonly events: number;
}

export type Awaited =
  | { readonly kind: 'descriptors'; readonly interests: readonly Interest[] }
  /** `threads` are those of its own process. */
  | { readonly kind: 'time' | 'threads' | 'signal' | 'child' }
  /** `what` follows "it waits". */
  | { readonly kind: 'unknown'; readonly what: string };

type Reader = (args: readonly bigint[], view: ProcessView) => Awaited;

const POLLFD_BYTES = 8;
const FUTEX_PRIVATE = 128;
const FUTEX_WAITS: readonly number[] = Object.values(FUTEX);

const firstArgument: Reader = ([fd]) => ({ kind: 'descriptors', interests: [{ fd: toInt(fd), events: EPOLLIN }] });

const pollList: Reader = ([address, count], { memory }) => {
  const list = memory.peek(Number(address), Buffer.alloc(toInt(count) * POLLFD_BYTES));
  const interests = Array.from({ length: toInt(count) }, (_, index) => ({
    fd: list.readInt32LE(index * POLLFD_BYTES),
    events: list.readUInt16LE(index * POLLFD_BYTES + 4),
  }));
  return { kind: 'descriptors', interests: interests.filter(({ fd }) => fd >= 0) };
};

const selectSets: Reader = ([count, ...sets], { memory, descriptors }) => {
  const open = [...descriptors.links.keys()].filter((fd) => fd < toInt(count));
  const bytes = (open.reduce((most, fd) => Math.max(most, fd), -1) + 8) >> 3;
  const interests = [EPOLLIN, EPOLLOUT, EPOLLPRI].flatMap((events, index) => {
    const bits = sets[index] ? memory.peek(Number(sets[index]), Buffer.alloc(bytes)) : undefined;
    return open.filter((fd) => (bits?.[fd >> 3] ?? 0) & (1 << (fd & 7))).map((fd) => ({ fd, events }));
  });
  return { kind: 'descriptors', interests };
};

/** Nothing shows when another process wakes a futex. pthread_join uses the shared kind too, but in private memory. */
function futex(address: bigint | undefined, flags: bigint | undefined, view: ProcessView): Awaited {
  const isShared = !(toInt(flags) & FUTEX_PRIVATE) && view.isShared(Number(address));
  return isShared ? { kind: 'unknown', what: 'on a futex in shared memory' } : { kind: 'threads' };
}

const READERS: Partial<Record<SyscallName, Reader>> = {
  accept: firstArgument,
  accept4: firstArgument,
  read: firstArgument,
  readv: firstArgument,
  recvfrom: firstArgument,
  recvmmsg: firstArgument,
  recvmsg: firstArgument,
  mq_timedreceive: firstArgument,
  epoll_wait: firstArgument,
  epoll_pwait: firstArgument,
  epoll_pwait2: firstArgument,
  poll: pollList,
  ppoll: pollList,
  select: selectSets,
  pselect6: selectSets,
  nanosleep: () => ({ kind: 'time' }),
  clock_nanosleep: () => ({ kind: 'time' }),
  futex: ([address, operation], view) =>
    FUTEX_WAITS.includes(toInt(operation) & FUTEX_COMMAND_MASK)
      ? futex(address, operation, view)
      : { kind: 'unknown', what: 'in a call of futex' },
  futex_wait: ([address, , , flags], view) => futex(address, flags, view),
  pause: () => ({ kind: 'signal' }),
  rt_sigsuspend: () => ({ kind: 'signal' }),
  rt_sigtimedwait: () => ({ kind: 'signal' }),
  wait4: () => ({ kind: 'child' }),
  waitid: () => ({ kind: 'child' }),
};

export function readAwaited({ name, args, task }: SleepingCall, view: ProcessView): Awaited {
  const reader = name && READERS[name];
  if (reader) return reader(args, view);
  const sleepsIn = /^[a-z_]\w*/.exec(readText(`${task}/wchan`) ?? '')?.[0];
  return { kind: 'unknown', what: `in ${name ?? sleepsIn ?? 'a system call'}` };
}
