// Which call a sleeping thread is in, and when that call gives up.
import type { SyscallName } from '../../arch/cpu.ts';
import { cpu } from '../../arch/index.ts';
import type { ProcessMemory } from '../../engine/memory.ts';
import { readText } from '../../proc/read.ts';
import { bind, lazily } from '../../sys/libc.ts';
import { readU64 } from '../../sys/u64.ts';
import { CLOCK_MONOTONIC, CLOCK_REALTIME, parseTimespecMs, readTimeMs, TIMESPEC_BYTES } from './clocks.ts';
import type { Descriptors } from './descriptors.ts';
import { readTimeoutMs } from './socket-state.ts';

export interface Timeout {
  readonly ms: number;
  /** What `ms` is counted from. A call of the kind `each start` waits all of it again after a restore. */
  readonly from: 'now' | 'the start' | 'each start';
}

export interface SleepingCall {
  /** Its folder in /proc. */
  readonly task: string;
  /** Where it stands in its program. `pc` is 0 for the kernel's own workers in a process. */
  readonly place: { readonly stack: bigint; readonly pc: bigint };
  /** False outside a call, and for a resumed one that can't be named. */
  readonly isTold: boolean;
  /** Undefined for a call that dumptop doesn't know. */
  readonly name?: SyscallName;
  /** Its arguments and its place in the program, which stay the same when it is resumed. */
  readonly signature: string;
  /** A stop has interrupted it, and it goes on in restart_syscall. */
  readonly isResumed: boolean;
  readonly args: readonly bigint[];
}

export interface ProcessView {
  readonly memory: Pick<ProcessMemory, 'peek'>;
  readonly descriptors: Descriptors;
  /** Whether the address lies in a shared mapping. */
  isShared(address: number): boolean;
}

const TIMER_ABSTIME = 1;
const CPU_CLOCKS = [2, 3];
export const FUTEX_COMMAND_MASK = 0x7f;
const FUTEX_CLOCK_REALTIME = 256;
export const FUTEX = { wait: 0, lockPi: 6, waitBitset: 9, waitRequeuePi: 11, lockPi2: 13 } as const;
const TCGETS = 0x5401;
/** Offsets in the kernel's struct termios. */
const TERMIOS = { localFlags: 12, time: 22, min: 23, bytes: 36 } as const;
const ICANON = 2;
const TERMINALS = /^\/dev\/(pts\/|tty)/;
const LOWEST_ADDRESS = 4096n;

const ioctl = bind('int ioctl(int, unsigned long, void *)');
const names = lazily(
  () => new Map(Object.entries(cpu().syscalls).map(([name, number]) => [number, name as SyscallName])),
);

export const toInt = (argument = 0n): number => Number(BigInt.asIntN(32, argument));

/** The registers no longer say which call is being resumed, but the function that it sleeps in does. */
function findResumedCall(task: string, [first = 0n]: readonly bigint[]): SyscallName | undefined {
  const sleepsIn = readText(`${task}/wchan`) ?? '0';
  if (sleepsIn.includes('poll')) return 'poll';
  if (sleepsIn.includes('futex')) return 'futex';
  if (sleepsIn === '0' || /stop|signal/.test(sleepsIn)) return undefined;
  return first < LOWEST_ADDRESS ? 'clock_nanosleep' : 'nanosleep';
}

/** Undefined where there is no telling: the thread is running, or has the calls of a 32-bit program. */
export function readSleepingCall(pid: number, tid: number): SleepingCall | undefined {
  const task = `/proc/${pid}/task/${tid}`;
  // `7 0x7ffd… 0x1 0x2710 0x0 0x0 0x0 STACK PC`, or `-1 STACK PC` outside a call.
  const [number, ...words] = (readText(`${task}/syscall`) ?? '').trim().split(' ');
  const args = words.map(BigInt);
  const [stack, pc = 0n] = args.slice(-2);
  if (stack === undefined) return undefined;
  const isInCall = Number(number) >= 0 && pc !== 0n;
  if (isInCall && stack < 2n ** 32n && pc < 2n ** 32n) return undefined;
  const given = isInCall ? names().get(Number(number)) : undefined;
  const isResumed = given === 'restart_syscall';
  const name = isResumed ? findResumedCall(task, args) : given;
  const isTold = isInCall && (!isResumed || name !== undefined);
  return { task, place: { stack, pc }, isTold, name, signature: words.join(), isResumed, args };
}

class Arguments {
  constructor(
    private readonly args: readonly bigint[],
    private readonly view: ProcessView,
  ) {}

  int(index: number): number {
    return toInt(this.args[index]);
  }

  milliseconds(index: number, from: Timeout['from']): Timeout | undefined {
    return this.int(index) < 0 ? undefined : { ms: this.int(index), from };
  }

  timespec(index: number, from: Timeout['from']): Timeout | undefined {
    const timespec = this.read(Number(this.args[index]), TIMESPEC_BYTES);
    return timespec && { ms: parseTimespecMs(timespec), from };
  }

  timeval(index: number): Timeout | undefined {
    const timeval = this.read(Number(this.args[index]), TIMESPEC_BYTES);
    return timeval && { ms: readU64(timeval, 0) * 1000 + readU64(timeval, 8) / 1000, from: 'the start' };
  }

  /** A timespec that is a time on `clock`. */
  deadline(index: number, clock: number): Timeout | undefined {
    return this.until(this.timespec(index, 'now'), clock);
  }

  /** The timeout that a socket or a terminal has been given. */
  descriptor(index: number): Timeout | undefined {
    const { descriptors } = this.view;
    const link = descriptors.links.get(this.int(index)) ?? '';
    let ms: number | undefined;
    if (descriptors.kindOf(this.int(index)) === 'socket') ms = descriptors.withCopy(this.int(index), readTimeoutMs);
    else if (TERMINALS.test(link)) ms = descriptors.withCopy(this.int(index), readVtimeMs);
    return ms ? { ms, from: 'each start' } : undefined;
  }

  private until(time: Timeout | undefined, clock: number): Timeout | undefined {
    const nowMs = time && readTimeMs(clock, this.view.descriptors.tid);
    return time && nowMs !== undefined ? { ms: time.ms - nowMs, from: 'now' } : undefined;
  }

  private read(address: number, bytes: number): Buffer | undefined {
    return address === 0 ? undefined : this.view.memory.peek(address, Buffer.alloc(bytes));
  }
}

function readVtimeMs(terminal: number): number {
  const termios = Buffer.alloc(TERMIOS.bytes);
  ioctl()(terminal, TCGETS, termios);
  const isTimed = (termios.readUInt32LE(TERMIOS.localFlags) & ICANON) === 0 && termios[TERMIOS.min] === 0;
  return isTimed ? 100 * termios.readUInt8(TERMIOS.time) : 0;
}

function futexTimeout(call: Arguments): Timeout | undefined {
  const clock = call.int(1) & FUTEX_CLOCK_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC;
  switch (call.int(1) & FUTEX_COMMAND_MASK) {
    case FUTEX.wait:
      return call.timespec(3, 'the start');
    case FUTEX.lockPi:
      return call.deadline(3, CLOCK_REALTIME);
    case FUTEX.waitBitset:
    case FUTEX.waitRequeuePi:
    case FUTEX.lockPi2:
      return call.deadline(3, clock);
    default:
      return undefined;
  }
}

function sleepTimeout(call: Arguments): Timeout | undefined {
  const clock = call.int(0);
  // CPU time stands still in an idle process, dumped or not.
  if (clock < 0 || CPU_CLOCKS.includes(clock)) return undefined;
  return call.int(1) & TIMER_ABSTIME ? call.deadline(2, clock) : call.timespec(2, 'the start');
}

const receiving = (call: Arguments): Timeout | undefined => call.descriptor(0);

const TIMEOUTS: Partial<Record<SyscallName, (call: Arguments) => Timeout | undefined>> = {
  select: (call) => call.timeval(4),
  pselect6: (call) => call.timespec(4, 'the start'),
  poll: (call) => call.milliseconds(2, 'the start'),
  ppoll: (call) => call.timespec(2, 'the start'),
  nanosleep: (call) => call.timespec(0, 'the start'),
  clock_nanosleep: sleepTimeout,
  futex: futexTimeout,
  futex_wait: (call) => call.deadline(4, call.int(5)),
  mq_timedreceive: (call) => call.deadline(4, CLOCK_REALTIME),
  epoll_wait: (call) => call.milliseconds(3, 'each start'),
  epoll_pwait: (call) => call.milliseconds(3, 'each start'),
  epoll_pwait2: (call) => call.timespec(3, 'each start'),
  rt_sigtimedwait: (call) => call.timespec(2, 'each start'),
  accept: receiving,
  accept4: receiving,
  read: receiving,
  readv: receiving,
  recvfrom: receiving,
  recvmmsg: receiving,
  recvmsg: receiving,
};

/** Undefined for a call that waits for ever. */
export function readTimeout({ name, args }: SleepingCall, view: ProcessView): Timeout | undefined {
  return name && TIMEOUTS[name]?.(new Arguments(args, view));
}
