// Everything in the ptrace engine that depends on the CPU.
import { readU64 } from '../sys/u64.ts';

export const NODE_ARCH = 'x64';
export const AUDIT_ARCH = 0xc000003e;
export const SYSCALL = { madvise: 28, futex: 202, restart: 219, getRobustList: 274, kcmp: 312, mlock2: 325 } as const;

/** Offsets in struct user_regs_struct. */
const AT = {
  r12: 24,
  r10: 56,
  r9: 64,
  r8: 72,
  rax: 80,
  rdx: 96,
  rsi: 104,
  rdi: 112,
  origRax: 120,
  rip: 128,
  cs: 136,
  eflags: 144,
};
const ARGUMENTS = [AT.rdi, AT.rsi, AT.rdx, AT.r10, AT.r8, AT.r9];
export const REGISTER_BYTES = 216;

const USER_CS_64 = 0x33;
const TRAP_FLAG = 0x100;
const EINTR = -4;
const ERESTARTNOHAND = -514;
const ERESTART_RESTARTBLOCK = -516;

/**
 * Calls that fail with EINTR after any stop (signal(7)), having done nothing: read, write, readv, writev, sendfile,
 * connect, accept, sendto, recvfrom, sendmsg, recvmsg, semop, rt_sigtimedwait, io_getevents, semtimedop, epoll_wait,
 * splice, epoll_pwait, accept4, recvmmsg, sendmmsg, io_uring_enter, epoll_pwait2.
 */
const FAILS_AFTER_STOP = new Set([
  0, 1, 19, 20, 40, 42, 43, 44, 45, 46, 47, 65, 128, 208, 220, 232, 275, 281, 288, 299, 307, 426, 441,
]);

export const FUTEX_WAIT_PRIVATE = 128;

/** Offsets in the stub: make the call that the registers describe, then wait for ever. */
export const STUB = { call: 0, park: 2, futexWord: 28, bytes: 32 } as const;
export const STUB_CODE = Buffer.from(
  [
    '0f05', //           call: syscall
    'b8ca000000', //     park: mov $SYS_futex, %eax
    '488d3d0e000000', //       lea word(%rip), %rdi
    'be80000000', //           mov $FUTEX_WAIT_PRIVATE, %esi
    '31d2', //                 xor %edx, %edx
    '4d31d2', //               xor %r10, %r10
    'ebe6', //                 jmp call
    '0000',
    '00000000', //       word: .long 0
  ].join(''),
  'hex',
);

export interface Call {
  readonly number: number;
  readonly args: readonly number[];
}

export class Registers {
  constructor(readonly bytes: Buffer) {}

  get pc(): number {
    return readU64(this.bytes, AT.rip);
  }

  get is64Bit(): boolean {
    return this.bytes.readUInt16LE(AT.cs) === USER_CS_64;
  }

  get result(): number {
    return Number(this.bytes.readBigInt64LE(AT.rax));
  }

  /** A parked thread carries its place in the image's list of threads. */
  get ticket(): number {
    return readU64(this.bytes, AT.r12);
  }

  /** Whether the thread's sleep goes on through restart_syscall. */
  get restartsThroughKernel(): boolean {
    return this.syscall >= 0 && this.result === ERESTART_RESTARTBLOCK;
  }

  /** Whether the stop itself has made a call fail. */
  get seesInterruption(): boolean {
    return this.is64Bit && FAILS_AFTER_STOP.has(this.syscall) && this.result === EINTR;
  }

  private get syscall(): number {
    return Number(this.bytes.readBigInt64LE(AT.origRax));
  }

  /** Makes the interrupted call start again, unless a signal handler runs first. */
  restarted(): Registers {
    return this.with(AT.rax, ERESTARTNOHAND);
  }

  jumpedTo(address: number): Registers {
    return this.with(AT.rip, address);
  }

  /** In the stub at `stub`: about to make `call` if one is given, and then to wait. */
  parked(stub: number, ticket: number, call?: Call): Registers {
    const parked = this.with(AT.rip, stub + (call ? STUB.call : STUB.park));
    parked.set(AT.r12, ticket);
    // Not in a system call, so the kernel restarts none.
    parked.set(AT.origRax, -1);
    parked.set(AT.rax, call?.number ?? 0);
    parked.set(AT.eflags, this.bytes.readUInt32LE(AT.eflags) & ~TRAP_FLAG);
    for (let index = 0; index < ARGUMENTS.length; index++)
      parked.set(ARGUMENTS[index] as number, call?.args[index] ?? 0);
    return parked;
  }

  private with(at: number, value: number): Registers {
    const copy = new Registers(Buffer.from(this.bytes));
    copy.set(at, value);
    return copy;
  }

  /** In two halves, because a bigint for each register of thousands of threads is slow. */
  private set(at: number, value: number): void {
    this.bytes.writeUInt32LE(value >>> 0, at);
    this.bytes.writeInt32LE(Math.floor(value / 2 ** 32), at + 4);
  }
}
