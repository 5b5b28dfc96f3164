// ptrace(2) and waitid(2). Every call is synchronous, so all come from the one OS thread that traces.

import type { Registers } from '../../arch/cpu.ts';
import { cpu } from '../../arch/index.ts';
import { errorCode } from '../../errors.ts';
import { checkRightsAreKept, hasNotedRights } from '../../proc/held-rights.ts';
import { bindChecked } from '../../sys/libc.ts';
import { readU64 } from '../../sys/u64.ts';

const ptrace = bindChecked('long ptrace(long, long, long, long)');
const ptraceData = bindChecked('long ptrace(long, long, long, void *)');
const waitid = bindChecked('int waitid(int, int, void *, int)');

const REQUEST = {
  cont: 7,
  kill: 8,
  detach: 17,
  syscall: 24,
  setOptions: 0x4200,
  getSiginfo: 0x4202,
  seize: 0x4206,
  interrupt: 0x4207,
  getSigmask: 0x420a,
  setSigmask: 0x420b,
  getSeccompFilter: 0x420c,
  getRseq: 0x420f,
  getUserDispatch: 0x4211,
} as const;

// Without it, dumptop's death during a system-call stop would leave the thread a real SIGTRAP.
const O_TRACESYSGOOD = 1;
const O_EXITKILL = 1 << 20;
const SYSCALL_TRAP = 0x85;
const EVENT_STOP = 128;

const P_PID = 1;
const [WNOHANG, WSTOPPED, WEXITED, WNOWAIT, WALL] = [1, 2, 4, 0x1000000, 0x40000000];
const SIGINFO_AT = { code: 8, pid: 16, status: 24 } as const;
const CLD_TRAPPED = 4;
const BPF_INSTRUCTION_BYTES = 8;

const SIGINFO_BYTES = 128;
const scratch = Buffer.allocUnsafeSlow(SIGINFO_BYTES);

export type ThreadEvent =
  { readonly kind: 'running' | 'gone' | 'stopped' | 'syscall' } | { readonly kind: 'signal'; readonly signal: number };

export const seize = (tid: number): void => void ptrace(REQUEST.seize, tid, 0, O_TRACESYSGOOD);
export const interrupt = (tid: number): void => void ptrace(REQUEST.interrupt, tid, 0, 0);
export const deliver = (tid: number, signal: number): void => void ptrace(REQUEST.cont, tid, 0, signal);
export const runToSyscall = (tid: number, signal = 0): void => void ptrace(REQUEST.syscall, tid, 0, signal);
export const detach = (tid: number, signal = 0): void => void ptrace(REQUEST.detach, tid, 0, signal);
export const kill = (tid: number): void => void ptrace(REQUEST.kill, tid, 0, 0);
export const killWithTracer = (tid: number): void => void ptrace(REQUEST.setOptions, tid, 0, O_EXITKILL);

/** Looks without taking the report: a signal that has been taken is lost if dumptop dies before passing it on. */
export function peekEvent(tid: number): ThreadEvent {
  try {
    waitid(P_PID, tid, scratch, WNOHANG | WSTOPPED | WEXITED | WNOWAIT | WALL);
  } catch (error) {
    if (errorCode(error) === 'ECHILD') return { kind: 'gone' };
    throw error;
  }
  if (scratch.readInt32LE(SIGINFO_AT.pid) === 0) return { kind: 'running' };
  if (scratch.readInt32LE(SIGINFO_AT.code) !== CLD_TRAPPED) {
    // Its parent can't reap the process before its tracer has.
    waitid(P_PID, tid, scratch, WNOHANG | WEXITED | WALL);
    return { kind: 'gone' };
  }
  const status = scratch.readInt32LE(SIGINFO_AT.status);
  if (status >> 8 === EVENT_STOP) return { kind: 'stopped' };
  return status === SYSCALL_TRAP ? { kind: 'syscall' } : { kind: 'signal', signal: status };
}

export function getSignalCode(tid: number): number {
  ptraceData(REQUEST.getSiginfo, tid, 0, scratch);
  return scratch.readInt32LE(SIGINFO_AT.code);
}

export const getRegisters = (tid: number): Registers => cpu().getRegisters(tid);

function checkMayChange(tid: number): void {
  if (!hasNotedRights(tid)) return;
  // It fails unless the thread is stopped, and so not in the middle of an exec.
  getSignalMask(tid);
  checkRightsAreKept(tid);
}

export function setRegisters(tid: number, registers: Registers): void {
  checkMayChange(tid);
  cpu().setRegisters(tid, registers);
}

export function getSignalMask(tid: number): bigint {
  ptraceData(REQUEST.getSigmask, tid, 8, scratch);
  return scratch.readBigUInt64LE();
}

export function setSignalMask(tid: number, mask: bigint): void {
  checkMayChange(tid);
  scratch.writeBigUInt64LE(mask);
  ptraceData(REQUEST.setSigmask, tid, 8, scratch);
}

/** The address is 0 for a thread that has registered none. Throws EIO before Linux 5.13. */
export function getRseq(tid: number): { address: number; bytes: number } {
  ptraceData(REQUEST.getRseq, tid, 24, scratch);
  return { address: readU64(scratch, 0), bytes: scratch.readUInt32LE(8) };
}

/** Undefined before Linux 6.4, which can't tell. */
export function hasUserDispatch(tid: number): boolean | undefined {
  try {
    ptraceData(REQUEST.getUserDispatch, tid, 32, scratch);
  } catch (error) {
    if (errorCode(error) === 'EIO') return undefined;
    // A kernel that is built without the feature, as arm64's are.
    if (errorCode(error) === 'EINVAL') return false;
    throw error;
  }
  return readU64(scratch, 0) !== 0;
}

export function getSeccompFilters(tid: number): Buffer[] {
  const filters: Buffer[] = [];
  try {
    for (;;) {
      const length = ptraceData(REQUEST.getSeccompFilter, tid, filters.length, null);
      const program = Buffer.allocUnsafeSlow(length * BPF_INSTRUCTION_BYTES);
      ptraceData(REQUEST.getSeccompFilter, tid, filters.length, program);
      filters.push(program);
    }
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return filters;
    throw error;
  }
}
