// What ptrace shows of a stopped thread on arm64.
import { errorCode } from '../../errors.ts';
import { addressOf, bindChecked } from '../../sys/libc.ts';
import { syscall } from '../../sys/syscall.ts';
import { readU64, writeU64 } from '../../sys/u64.ts';
import { OTHER_CALLS } from './calls.ts';
import { SVC } from './code.ts';

const ptrace = bindChecked('long ptrace(long, long, long, void *)');

const REQUEST = {
  peek: 1,
  getSiginfo: 0x4202,
  setSiginfo: 0x4203,
  get: 0x4204,
  set: 0x4205,
  getCallInfo: 0x420e,
} as const;
export const REGSET = { general: 1, callNumber: 0x404, sve: 0x405, streamingSve: 0x40b } as const;

const IOVEC_BYTES = 16;
const WORD_BYTES = 8;
const SIGINFO = { bytes: 128, codeAt: 8 } as const;
const CALL_INFO = { bytes: 88, argumentsAt: 32 } as const;
/** SIGTRAP, with PTRACE_EVENT_SECCOMP. */
const SECCOMP_STOP = 0x705;
const SVE_HEADER = { bytes: 16, flagsAt: 12 } as const;
const SVE_PT_REGS_SVE = 1;
/** With the longest vectors that the architecture allows. */
const MOST_BYTES = 9 * 1024;

const scratch = Buffer.allocUnsafeSlow(IOVEC_BYTES + MOST_BYTES);
const data = scratch.subarray(IOVEC_BYTES);

function transfer(request: number, tid: number, regset: number, bytes: number): number {
  writeU64(scratch, addressOf(data), 0);
  writeU64(scratch, bytes, WORD_BYTES);
  ptrace(request, tid, regset, scratch);
  return readU64(scratch, WORD_BYTES);
}

/** It is shorter than asked for if the set is. */
export function getRegset(tid: number, regset: number, bytes: number): Buffer {
  return Buffer.from(data.subarray(0, transfer(REQUEST.get, tid, regset, bytes)));
}

export function setRegset(tid: number, regset: number, bytes: Buffer): void {
  transfer(REQUEST.set, tid, regset, bytes.copy(data));
}

/** Only a system-call stop has one: the kernel forgets the number before any other. */
export const isAtCallStop = (tid: number): boolean => getRegset(tid, REGSET.callNumber, 4).readInt32LE() !== -1;
export const forgetCall = (tid: number): void => setRegset(tid, REGSET.callNumber, Buffer.alloc(4, 0xff));

/** The whole set, if the thread has more in it than the 128 bits a register that system calls keep. */
export function getVectors(tid: number, regset: number): Buffer | undefined {
  try {
    const header = getRegset(tid, regset, SVE_HEADER.bytes);
    if (!(header.readUInt16LE(SVE_HEADER.flagsAt) & SVE_PT_REGS_SVE)) return undefined;
    return getRegset(tid, regset, header.readUInt32LE(0));
  } catch (error) {
    // This CPU, or this kernel, has no such set.
    if (errorCode(error) === 'EINVAL') return undefined;
    throw error;
  }
}

/**
 * x0 as it was when the thread last made a system call. The kernel keeps it, and tells it only at a stop that looks like
 * one for seccomp. It judges that by the stop's siginfo, which it has no other use for.
 */
export function getFirstArgument(tid: number): bigint {
  const siginfo = Buffer.alloc(SIGINFO.bytes);
  ptrace(REQUEST.getSiginfo, tid, 0, siginfo);
  const disguised = Buffer.from(siginfo);
  disguised.writeInt32LE(SECCOMP_STOP, SIGINFO.codeAt);
  ptrace(REQUEST.setSiginfo, tid, 0, disguised);
  const length = ptrace(REQUEST.getCallInfo, tid, CALL_INFO.bytes, data);
  ptrace(REQUEST.setSiginfo, tid, 0, siginfo);
  if (length < CALL_INFO.argumentsAt + WORD_BYTES) throw new Error('expected the arguments of a system call');
  return data.readBigInt64LE(CALL_INFO.argumentsAt);
}

export function isSvc(tid: number, address: number): boolean {
  const offset = address % WORD_BYTES;
  const isRead = syscall(OTHER_CALLS.ptrace, REQUEST.peek, tid, address - offset, addressOf(data)) === 0;
  return isRead && offset % 4 === 0 && data.readUInt32LE(offset) === SVC;
}
