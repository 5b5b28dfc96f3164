// arm64's kernel settles an interrupted system call before the thread stops for a tracer (arch_do_signal_or_restart): it
// forgets the call, steps back to the svc, and keeps the result to itself. So the call is told from the registers and
// from a look at the thread just before, and is settled here when registers are put back.
import { readText } from '../../proc/read.ts';
import { readSignals } from '../../proc/status.ts';
import { FUTEX_WAIT_PRIVATE } from '../common.ts';
import type { Call, Registers, SettledCalls } from '../cpu.ts';
import { afterStop, EINTR, ERESTARTNOHAND, ERESTARTNOINTR, RESTARTS } from '../restart.ts';
import { resultIfInterrupted, resultOfInterrupted, SYSCALLS } from './calls.ts';
import { INSTRUCTION_BYTES } from './code.ts';
import { Arm64Registers, AT, FLAGS, GENERAL_BYTES, x } from './registers.ts';
import {
  forgetCall,
  getFirstArgument,
  getRegset,
  getVectors,
  isAtCallStop,
  isSvc,
  REGSET,
  setRegset,
} from './regsets.ts';

interface Sleep {
  readonly number: number;
  readonly sp: number;
  readonly pc: number;
}

/** What is known of a thread since it was seized. */
interface Known {
  /** Where it was last seen asleep. Being traced by then, it has begun no signal handler since. */
  sleep?: Sleep;
  /** A system-call stop shows another value in x7, and ignores a new one. */
  x7?: bigint;
  /** The kernel's registers when they were last read or set, and what they stand for. */
  last?: { readonly general: Buffer; readonly registers: Arm64Registers };
  /** The svc of a sleep that the kernel must not resume. */
  unresumed?: number;
}

const PC_TAG_AT = AT.pc + 7;
/** No process can read there. */
const KERNEL_ADDRESS = -16;

const threads = new Map<number, Known>();

function knownOf(tid: number): Known {
  const known = threads.get(tid) ?? {};
  threads.set(tid, known);
  return known;
}

/** It must not throw: a seized thread can be let go only once it has been interrupted. */
function readCall(tid: number): string | undefined {
  try {
    return readText(`/proc/${tid}/syscall`);
  } catch {
    return undefined;
  }
}

function look(tid: number): boolean {
  // `running`, `-1 STACK PC` outside a call, or the call's number and arguments before those two.
  const words = (readCall(tid) ?? '-1').trim().split(' ');
  const [number = -1, sp = 0, pc = 0] = [words[0], ...words.slice(-2)].map(Number);
  threads.set(tid, number >= 0 ? { sleep: { number, sp, pc } } : {});
  return !Number.isNaN(number);
}

/** A thread that has just returned from a handler to a call that failed looks the same, but x0's old value is lost. */
function hasJustFailed(tid: number, { pc, result, rawCall }: Arm64Registers): boolean {
  const mayBeBroken = result === EINTR || rawCall.number === SYSCALLS.recvmmsg;
  return mayBeBroken && isSvc(tid, pc - INSTRUCTION_BYTES) && readSignals(tid)?.caught === 0n;
}

function findCall(tid: number, found: Arm64Registers, sleep?: Sleep): Arm64Registers | undefined {
  const { pc, sp, rawCall, firstArgument } = found;
  const after = pc + INSTRUCTION_BYTES;
  const sleptAt = sleep?.sp === sp && sleep.number === rawCall.number ? sleep.pc : undefined;
  if (sleptAt === after) return found.inCall(after, firstArgument, resultOfInterrupted(rawCall));
  if (isAtCallStop(tid)) return found.inCall(pc, RESTARTS.includes(found.result) ? getFirstArgument(tid) : 0n);
  if (sleptAt === pc || hasJustFailed(tid, found)) return found.inCall(pc, getFirstArgument(tid));
  const result = resultIfInterrupted(rawCall);
  return result !== undefined && isSvc(tid, pc) ? found.inCall(after, firstArgument, result) : undefined;
}

function interpret(tid: number, general: Buffer, sleep?: Sleep): Arm64Registers {
  const found = Arm64Registers.of(general);
  found.bytes[PC_TAG_AT] = 0;
  const inCall = findCall(tid, found, sleep);
  if (inCall) return inCall;
  const flags = getVectors(tid, REGSET.streamingSve) ? FLAGS.streaming : 0;
  const vectors = getVectors(tid, REGSET.sve);
  return Arm64Registers.of(found.general, flags, vectors && !isSvc(tid, found.pc) ? vectors : undefined);
}

export function getRegisters(tid: number): Registers {
  const general = getRegset(tid, REGSET.general, GENERAL_BYTES);
  if (general.length < GENERAL_BYTES) return Arm64Registers.of(Buffer.alloc(GENERAL_BYTES), FLAGS.narrow);
  const known = knownOf(tid);
  known.x7 ??= general.readBigInt64LE(x(7));
  general.writeBigInt64LE(known.x7, x(7));
  if (!known.last?.general.equals(general)) known.last = { general, registers: interpret(tid, general, known.sleep) };
  known.sleep = undefined;
  return known.last.registers;
}

/** At the end of a call with the same x0, the kernel has all that it needs to settle this one itself. */
function canKernelSettle(tid: number, { isInCall, result, firstArgument }: Arm64Registers): boolean {
  return isInCall && RESTARTS.includes(result) && isAtCallStop(tid) && getFirstArgument(tid) === firstArgument;
}

function settle(tid: number, registers: Arm64Registers, known: Known): Buffer {
  const settled = new Arm64Registers(Buffer.from(afterStop(registers).bytes));
  // The kernel resumes a sleep if it finds the pc that it chose. A tag makes that another, and the CPU drops the tag.
  if (settled.pc === known.unresumed) settled.bytes[PC_TAG_AT] = 1;
  // A value of the program's must not pass for the result of a call that dumptop had it make.
  if (RESTARTS.includes(settled.bytes.readInt32LE(x(0))) && isAtCallStop(tid)) forgetCall(tid);
  return settled.general;
}

export function setRegisters(tid: number, { bytes }: Registers): void {
  const registers = new Arm64Registers(bytes);
  const known = knownOf(tid);
  const { pc, result, mayResumeSleep, vectors } = registers;
  if (mayResumeSleep && result === ERESTARTNOHAND && known.last?.registers.pc === pc)
    known.unresumed = pc - INSTRUCTION_BYTES;
  const general = canKernelSettle(tid, registers) ? registers.general : settle(tid, registers, known);
  // First, since the thread may run as soon as it has its pc.
  if (vectors.length > 0) setRegset(tid, REGSET.sve, vectors);
  setRegset(tid, REGSET.general, general);
  known.last = { general, registers };
}

function findRehearsal({ bytes }: Registers): Call | undefined {
  const { isInCall, result, firstArgument } = new Arm64Registers(bytes);
  const first = Number(firstArgument);
  if (!isInCall || !RESTARTS.includes(result) || result === ERESTARTNOINTR || !Number.isSafeInteger(first))
    return undefined;
  // The kernel reads the timeout before it looks at anything else.
  return { name: 'futex', args: [first, FUTEX_WAIT_PRIVATE, 0, KERNEL_ADDRESS] };
}

export const SETTLED_CALLS: SettledCalls = { look, findRehearsal };
