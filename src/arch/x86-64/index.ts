import { bindChecked } from '../../sys/libc.ts';
import { readU64, writeI64 } from '../../sys/u64.ts';
import { COMMON_SYSCALLS } from '../common.ts';
import type { Call, Cpu, Registers, SignalContext, Stub, SyscallName } from '../cpu.ts';
import { ERESTART_RESTARTBLOCK } from '../restart.ts';
import { assembleCallInPlace } from './call-in-place.ts';

const SYSCALLS: Cpu['syscalls'] = {
  read: 0,
  write: 1,
  close: 3,
  poll: 7,
  mmap: 9,
  munmap: 11,
  rt_sigprocmask: 14,
  readv: 19,
  writev: 20,
  select: 23,
  mincore: 27,
  madvise: 28,
  pause: 34,
  nanosleep: 35,
  sendfile: 40,
  connect: 42,
  accept: 43,
  sendto: 44,
  recvfrom: 45,
  sendmsg: 46,
  recvmsg: 47,
  clone: 56,
  exit: 60,
  wait4: 61,
  semop: 65,
  rt_sigtimedwait: 128,
  rt_sigsuspend: 130,
  futex: 202,
  io_getevents: 208,
  restart_syscall: 219,
  semtimedop: 220,
  clock_nanosleep: 230,
  epoll_wait: 232,
  mq_timedsend: 242,
  mq_timedreceive: 243,
  waitid: 247,
  pselect6: 270,
  ppoll: 271,
  get_robust_list: 274,
  splice: 275,
  epoll_pwait: 281,
  accept4: 288,
  recvmmsg: 299,
  sendmmsg: 307,
  kcmp: 312,
  sched_getattr: 315,
  mlock2: 325,
  io_pgetevents: 333,
  ...COMMON_SYSCALLS,
};
const NAMES = new Map(Object.entries(SYSCALLS).map(([name, number]) => [number, name as SyscallName]));

/** Offsets in struct user_regs_struct. */
const AT = {
  r15: 0,
  r14: 8,
  r13: 16,
  r12: 24,
  rbp: 32,
  rbx: 40,
  r11: 48,
  r10: 56,
  r9: 64,
  r8: 72,
  rax: 80,
  rcx: 88,
  rdx: 96,
  rsi: 104,
  rdi: 112,
  origRax: 120,
  rip: 128,
  cs: 136,
  eflags: 144,
  rsp: 152,
};
const ARGUMENTS = [AT.rdi, AT.rsi, AT.rdx, AT.r10, AT.r8, AT.r9];
const REGISTER_BYTES = 216;
/** The order of struct sigcontext. */
const IN_CONTEXT = 'r8 r9 r10 r11 r12 r13 r14 r15 rdi rsi rbp rbx rdx rax rcx rsp rip eflags'
  .split(' ')
  .map((name) => AT[name as keyof typeof AT]);
const WORD_BYTES = 8;
const SYSCALL_INSTRUCTION_BYTES = 2;

const USER_CS_64 = 0x33;
const TRAP_FLAG = 0x100;
const PTRACE_GETREGS = 12;
const PTRACE_SETREGS = 13;

const STUB: Stub = {
  call: 0,
  park: 2,
  futexWord: 28,
  code: Buffer.from(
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
  ),
};

class X86Registers implements Registers {
  constructor(readonly bytes: Buffer) {}

  get pc(): number {
    return readU64(this.bytes, AT.rip);
  }

  get sp(): number {
    return readU64(this.bytes, AT.rsp);
  }

  get is64Bit(): boolean {
    return this.bytes.readUInt16LE(AT.cs) === USER_CS_64;
  }

  get result(): number {
    return Number(this.bytes.readBigInt64LE(AT.rax));
  }

  get ticket(): number {
    return readU64(this.bytes, AT.r12);
  }

  get isInCall(): boolean {
    return this.syscall >= 0;
  }

  get call(): Call | undefined {
    const name = this.is64Bit ? NAMES.get(this.syscall) : undefined;
    return name && { name, args: ARGUMENTS.map((at) => readU64(this.bytes, at)) };
  }

  get mayResumeSleep(): boolean {
    return this.isInCall && this.result === ERESTART_RESTARTBLOCK;
  }

  private get syscall(): number {
    return Number(this.bytes.readBigInt64LE(AT.origRax));
  }

  withResult(result: number): Registers {
    return this.with(AT.rax, result);
  }

  beforeCall(instead?: SyscallName): Registers {
    const number = instead ? SYSCALLS[instead] : this.syscall;
    return this.with(AT.rax, number).with(AT.rip, this.pc - SYSCALL_INSTRUCTION_BYTES);
  }

  calling(address: number, call?: Call): X86Registers {
    const calling = this.with(AT.rip, address);
    // Not in a system call, so the kernel restarts none.
    calling.set(AT.origRax, -1);
    calling.set(AT.rax, call ? SYSCALLS[call.name] : 0);
    for (let index = 0; index < ARGUMENTS.length; index++)
      calling.set(ARGUMENTS[index] as number, call?.args[index] ?? 0);
    return calling;
  }

  jumpedTo(address: number): Registers {
    return this.with(AT.rip, address);
  }

  parked(stub: number, ticket: number, call?: Call): Registers {
    const parked = this.calling(stub + (call ? STUB.call : STUB.park), call);
    parked.set(AT.r12, ticket);
    parked.set(AT.eflags, this.bytes.readUInt32LE(AT.eflags) & ~TRAP_FLAG);
    return parked;
  }

  private with(at: number, value: number): X86Registers {
    const copy = new X86Registers(Buffer.from(this.bytes));
    copy.set(at, value);
    return copy;
  }

  private set(at: number, value: number): void {
    writeI64(this.bytes, value, at);
  }
}

const SIGNAL_CONTEXT: SignalContext = {
  bytes: IN_CONTEXT.length * WORD_BYTES,
  pcAt: IN_CONTEXT.indexOf(AT.rip) * WORD_BYTES,
  decode(context) {
    const bytes = Buffer.alloc(REGISTER_BYTES);
    for (const [index, at] of IN_CONTEXT.entries())
      context.copy(bytes, at, index * WORD_BYTES, (index + 1) * WORD_BYTES);
    return new X86Registers(bytes);
  },
  encode: ({ bytes }) => Buffer.concat(IN_CONTEXT.map((at) => bytes.subarray(at, at + WORD_BYTES))),
};

const ptrace = bindChecked('long ptrace(long, long, long, void *)');

export const X86_64: Cpu = {
  name: 'x86-64',
  auditArch: 0xc000003e,
  syscalls: SYSCALLS,
  stub: STUB,
  signalContext: SIGNAL_CONTEXT,
  epollEvent: { bytes: 12, dataAt: 4 },
  mustFlushCode: false,
  readPointer: readU64,
  measureRegisters: () => REGISTER_BYTES,
  decodeRegisters: (bytes) => new X86Registers(bytes),
  assembleCallInPlace(address, call) {
    const { bytes } = call.registers;
    return assembleCallInPlace(address, call, SYSCALLS, (name) => bytes.readBigUInt64LE(AT[name]));
  },
  getRegisters(tid) {
    const bytes = Buffer.allocUnsafe(REGISTER_BYTES);
    ptrace(PTRACE_GETREGS, tid, 0, bytes);
    return new X86Registers(bytes);
  },
  setRegisters: (tid, registers) => void ptrace(PTRACE_SETREGS, tid, 0, registers.bytes),
};
