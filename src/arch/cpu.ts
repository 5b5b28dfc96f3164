// All that dumptop needs to know about a CPU. To add one, implement `Cpu` and list it in index.ts.

/** The system calls that dumptop makes without the C library's help, has a process make, or finds a thread in. */
export type SyscallName =
  | 'accept'
  | 'accept4'
  | 'clock_nanosleep'
  | 'clone'
  | 'close'
  | 'connect'
  | 'epoll_pwait'
  | 'epoll_pwait2'
  | 'epoll_wait'
  | 'exit'
  | 'futex'
  | 'futex_wait'
  | 'futex_waitv'
  | 'get_robust_list'
  | 'io_getevents'
  | 'io_pgetevents'
  | 'io_uring_enter'
  | 'io_uring_register'
  | 'io_uring_setup'
  | 'kcmp'
  | 'madvise'
  | 'mincore'
  | 'mlock2'
  | 'mmap'
  | 'mq_timedreceive'
  | 'mq_timedsend'
  | 'munmap'
  | 'nanosleep'
  | 'pause'
  | 'pidfd_getfd'
  | 'pidfd_open'
  | 'poll'
  | 'ppoll'
  | 'pselect6'
  | 'read'
  | 'readv'
  | 'recvfrom'
  | 'recvmmsg'
  | 'recvmsg'
  | 'restart_syscall'
  | 'rt_sigprocmask'
  | 'rt_sigsuspend'
  | 'rt_sigtimedwait'
  | 'sched_getattr'
  | 'select'
  | 'semop'
  | 'semtimedop'
  | 'sendfile'
  | 'sendmmsg'
  | 'sendmsg'
  | 'sendto'
  | 'splice'
  | 'wait4'
  | 'waitid'
  | 'write'
  | 'writev';

export interface Call {
  readonly name: SyscallName;
  readonly args: readonly number[];
}

/** One thread's general registers, and any others that a system call would change. They never change: each method gives a copy. */
export interface Registers {
  /** As the image stores them. */
  readonly bytes: Buffer;
  readonly pc: number;
  readonly sp: number;
  readonly is64Bit: boolean;
  /** Why no system call may be made from this state, if none may. */
  readonly obstacle?: string;
  /** Whether the thread stopped on its way out of a system call. */
  readonly isInCall: boolean;
  /** That call, if it is one of those named above. */
  readonly call: Call | undefined;
  /** What the call returned: a negative errno if it failed. */
  readonly result: number;
  /** Whether the kernel may go on with that call through restart_syscall. */
  readonly mayResumeSleep: boolean;
  /** A parked thread carries its place in the image's list of threads. */
  readonly ticket: number;
  withResult(result: number): Registers;
  /** About to make the call that it was in once more, or `instead` from the same place. */
  beforeCall(instead?: SyscallName): Registers;
  /** At `address`, in no call, and with all that a call leaves alone unchanged: about to make `call` if one is given. */
  calling(address: number, call?: Call): Registers;
  jumpedTo(address: number): Registers;
  /** In the stub at `stub`: about to make `call` if one is given, and then to wait. */
  parked(stub: number, ticket: number, call?: Call): Registers;
}

/** Code that makes the call that the registers describe, and then waits on a private futex for ever. */
export interface Stub {
  /** At most 32 bytes. */
  readonly code: Buffer;
  /** Offsets: of the instruction that makes a call, of the one after it, and of the futex, which is 0. */
  readonly call: number;
  readonly park: number;
  readonly futexWord: number;
}

/** A call that takes back what another did. */
export interface Undo extends Call {
  /** The argument that the other's result goes in. */
  readonly resultAt?: number;
}

export interface CallInPlace {
  /** The child of a `clone` exits at once. */
  readonly call: Call;
  readonly undo?: Undo;
  /** What the thread goes on with afterwards. These are in no call. */
  readonly registers: Registers;
  readonly signalMask: bigint;
}

export const CALL_CODE_BYTES = 256;

/** It starts with the instruction that makes the call that the registers describe, and uses no stack. */
export interface CallCode {
  /** At most CALL_CODE_BYTES. */
  readonly code: Buffer;
  /** The address of its last part, which only sets the signal mask and goes back. */
  readonly wayBack: number;
  /** Each call that it can make, with the address after the instruction. The one that was asked for comes first. */
  readonly calls: ReadonlyArray<{ readonly call: Call; readonly pc: number }>;
}

/** The general registers as the kernel saves them on the stack, for a signal handler to return to. */
export interface SignalContext {
  readonly bytes: number;
  readonly pcAt: number;
  decode(bytes: Buffer): Registers;
  encode(registers: Registers): Buffer;
}

/** For a CPU whose kernel settles an interrupted call before the thread stops, and shows a tracer only the outcome. */
export interface SettledCalls {
  /** Notes the call that a seized thread sleeps in, before it is interrupted. False if it is running: look again. */
  look(tid: number): boolean;
  /** A call that fails at once, and after which these registers can be set as they are, for the kernel to settle. */
  findRehearsal(registers: Registers): Call | undefined;
}

export interface Cpu {
  /** For messages. */
  readonly name: string;
  /** As seccomp filters see it. */
  readonly auditArch: number;
  /** -1 for a call that this CPU doesn't have. */
  readonly syscalls: Readonly<Record<SyscallName, number>>;
  readonly stub: Stub;
  readonly signalContext: SignalContext;
  readonly epollEvent: { readonly bytes: number; readonly dataAt: number };
  /** Whether the CPU may go on running old instructions from a page that has been written as data. */
  readonly mustFlushCode: boolean;
  readonly settledCalls?: SettledCalls;
  /** The address that a pointer of the program's stands for. */
  readPointer(bytes: Buffer, at: number): number;
  /** The length of the registers that `bytes` starts with. */
  measureRegisters(bytes: Buffer): number;
  decodeRegisters(bytes: Buffer): Registers;
  /** Or why the thread could not find its way back. */
  assembleCallInPlace(address: number, call: CallInPlace): CallCode | string;
  /** Of a thread that the caller traces and has stopped. */
  getRegisters(tid: number): Registers;
  setRegisters(tid: number, registers: Registers): void;
}
