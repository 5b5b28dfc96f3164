// A thread in a system call is described as it was before the kernel settled how to go on: past the svc instruction, with
// the result in x0. stops.ts translates.
import { readU64, writeI64 } from '../../sys/u64.ts';
import type { Call, Registers, SignalContext, SyscallName } from '../cpu.ts';
import { ERESTART_RESTARTBLOCK, ERESTARTNOHAND } from '../restart.ts';
import { isResumable, nameOf, type RawCall, SYSCALLS } from './calls.ts';
import { INSTRUCTION_BYTES, NUMBER, STUB } from './code.ts';

const WORD_BYTES = 8;
export const x = (register: number): number => register * WORD_BYTES;

/** struct user_pt_regs, and then dumptop's own fields. */
export const AT = {
  sp: 248,
  pc: 256,
  pstate: 264,
  flags: 272,
  vectorBytes: 276,
  firstArgument: 280,
  vectors: 288,
} as const;
export const GENERAL_BYTES = AT.flags;
export const FLAGS = { inCall: 1, narrow: 2, streaming: 4 } as const;

const ARGUMENTS = 6;
const TICKET = 19;
/** After an indirect branch they limit which instruction may come next. */
const PSTATE_BRANCH_TYPE = 3 << 10;
const PSTATE_SINGLE_STEP = 1 << 21;

export class Arm64Registers implements Registers {
  constructor(readonly bytes: Buffer) {}

  /** `vectors` is the kernel's NT_ARM_SVE. */
  static of(general: Buffer, flags = 0, vectors: Buffer = Buffer.alloc(0)): Arm64Registers {
    const bytes = Buffer.concat([
      general.subarray(0, GENERAL_BYTES),
      Buffer.alloc(AT.vectors - GENERAL_BYTES),
      vectors,
    ]);
    bytes.writeUInt32LE(flags, AT.flags);
    bytes.writeUInt32LE(vectors.length, AT.vectorBytes);
    return new Arm64Registers(bytes);
  }

  get general(): Buffer {
    return this.bytes.subarray(0, GENERAL_BYTES);
  }

  /** Empty unless the thread was using SVE, whose registers any system call clears. */
  get vectors(): Buffer {
    return this.bytes.subarray(AT.vectors);
  }

  get firstArgument(): bigint {
    return this.bytes.readBigInt64LE(this.isInCall ? AT.firstArgument : x(0));
  }

  get pc(): number {
    return readU64(this.bytes, AT.pc);
  }

  get sp(): number {
    return readU64(this.bytes, AT.sp);
  }

  get is64Bit(): boolean {
    return !this.has(FLAGS.narrow);
  }

  get obstacle(): string | undefined {
    return this.has(FLAGS.streaming) ? "one of its threads is in SME's streaming mode" : undefined;
  }

  get result(): number {
    return Number(this.bytes.readBigInt64LE(x(0)));
  }

  get ticket(): number {
    return readU64(this.bytes, x(TICKET));
  }

  get isInCall(): boolean {
    return this.has(FLAGS.inCall);
  }

  get rawCall(): RawCall {
    const number = this.bytes.readInt32LE(x(NUMBER));
    const timeout = number === SYSCALLS.futex_wait ? 4 : 3;
    return { number, flags: this.bytes.readUInt32LE(x(1)), hasTimeout: readU64(this.bytes, x(timeout)) !== 0 };
  }

  get call(): Call | undefined {
    const name = this.isInCall ? nameOf(this.rawCall.number) : undefined;
    const argument = (_: unknown, index: number): number => readU64(this.bytes, index ? x(index) : AT.firstArgument);
    return name && { name, args: Array.from({ length: ARGUMENTS }, argument) };
  }

  get mayResumeSleep(): boolean {
    if (!this.isInCall) return false;
    return this.result === ERESTART_RESTARTBLOCK || (this.result === ERESTARTNOHAND && isResumable(this.rawCall));
  }

  /** Past an svc at `pc - 4` whose x0 was `firstArgument`. The call has cleared SVE's registers. */
  inCall(pc: number, firstArgument: bigint, result = this.result): Arm64Registers {
    const inCall = Arm64Registers.of(this.general, FLAGS.inCall);
    inCall.bytes.writeBigInt64LE(firstArgument, AT.firstArgument);
    inCall.set(AT.pc, pc);
    if (result !== this.result) inCall.set(x(0), result);
    return inCall;
  }

  withResult(result: number): Registers {
    return this.with(x(0), result);
  }

  beforeCall(instead?: SyscallName): Registers {
    const before = Arm64Registers.of(this.general);
    before.bytes.writeBigInt64LE(this.firstArgument, x(0));
    before.set(AT.pc, this.pc - INSTRUCTION_BYTES);
    if (instead) before.set(x(NUMBER), SYSCALLS[instead]);
    return before;
  }

  calling(address: number, call?: Call): Arm64Registers {
    const calling = Arm64Registers.of(this.general);
    calling.set(AT.pc, address);
    calling.bytes.writeInt32LE(
      this.bytes.readInt32LE(AT.pstate) & ~(PSTATE_BRANCH_TYPE | PSTATE_SINGLE_STEP),
      AT.pstate,
    );
    calling.set(x(NUMBER), call ? SYSCALLS[call.name] : 0);
    for (let index = 0; index < ARGUMENTS; index++) calling.set(x(index), call?.args[index] ?? 0);
    return calling;
  }

  jumpedTo(address: number): Registers {
    return this.with(AT.pc, address);
  }

  parked(stub: number, ticket: number, call?: Call): Registers {
    const parked = this.calling(stub + (call ? STUB.call : STUB.park), call);
    parked.set(x(TICKET), ticket);
    return parked;
  }

  private has(flag: number): boolean {
    return (this.bytes.readUInt32LE(AT.flags) & flag) !== 0;
  }

  private with(at: number, value: number): Arm64Registers {
    const copy = new Arm64Registers(Buffer.from(this.bytes));
    copy.set(at, value);
    return copy;
  }

  private set(at: number, value: number): void {
    writeI64(this.bytes, value, at);
  }
}

/** struct sigcontext, from its second field on. */
export const SIGNAL_CONTEXT: SignalContext = {
  bytes: GENERAL_BYTES,
  pcAt: AT.pc,
  decode: (context) => Arm64Registers.of(context),
  encode: ({ bytes }) => bytes.subarray(0, GENERAL_BYTES),
};
