// Learning what a stopped thread needs in order to be parked.

import { constants } from 'node:os';
import type { Registers } from '../../../arch/cpu.ts';
import type { Range } from '../../../areas/ranges.ts';
import { errorCode, Failure } from '../../../errors.ts';
import { readU64 } from '../../../sys/u64.ts';
import type { ProcessMemory } from '../../memory.ts';
import { findRobustList } from '../checks/robust-list.ts';
import { Filters } from '../checks/seccomp.ts';
import type { ThreadState } from '../engine-data.ts';
import { findDeadline } from '../parking/deadlines.ts';
import { getRegisters, getRseq, getSignalMask, hasUserDispatch, setRegisters } from '../ptrace.ts';
import { stoppedBadly } from './passing-refusal.ts';

export interface StoppedThread {
  readonly tid: number;
  readonly filters: Filters;
}

export interface HeldThread extends StoppedThread, ThreadState {
  /** What the kernel reads or writes while the thread is parked. */
  readonly keep: readonly Range[];
  readonly mayDispatch: boolean;
}

const RSEQ_CS_AT = 8;
const SECTION_AT = { start: 8, length: 16, abort: 24 } as const;
const SECTION_BYTES = 32;

export const ALL_SIGNALS = 2n ** 64n - 1n;
const ALL_BUT_SIGSYS = ALL_SIGNALS & ~(1n << BigInt(constants.signals.SIGSYS - 1));

/** The kernel resets the handler of a SIGSYS that it raises while that is blocked. */
export const maskForCalls = (mayDispatch: boolean): bigint => (mayDispatch ? ALL_BUT_SIGSYS : ALL_SIGNALS);

export function userDispatchRefusal(): Failure {
  return new Failure('refused', 'it intercepts its own system calls (syscall user dispatch)', 'Use the module.');
}

export function stoppedThread(tid: number): StoppedThread {
  return { tid, filters: new Filters(tid) };
}

function findRseq(tid: number): { address: number; bytes: number } {
  try {
    return getRseq(tid);
  } catch (error) {
    throw errorCode(error) === 'EIO' ? new Failure('refused', 'the ptrace engine needs Linux 5.13 or later') : error;
  }
}

/**
 * Does what the kernel does on any preemption: aborts a restartable sequence, and forgets its descriptor.
 * The kernel would read that descriptor while the thread is parked, and kill it on finding the page freed.
 */
function leaveCriticalSection(tid: number, rseq: number, memory: ProcessMemory): Registers {
  let registers = getRegisters(tid);
  const descriptor = rseq && readU64(memory.peek(rseq + RSEQ_CS_AT, Buffer.alloc(8)), 0);
  if (!descriptor) return registers;
  const section = memory.peek(descriptor, Buffer.alloc(SECTION_BYTES));
  const offset = registers.pc - readU64(section, SECTION_AT.start);
  if (offset >= 0 && offset < readU64(section, SECTION_AT.length)) {
    registers = registers.jumpedTo(readU64(section, SECTION_AT.abort));
    setRegisters(tid, registers);
  }
  memory.poke(rseq + RSEQ_CS_AT, Buffer.alloc(8));
  return registers;
}

export function holdThread(thread: StoppedThread, memory: ProcessMemory): HeldThread {
  const { tid } = thread;
  const rseq = findRseq(tid);
  const registers = leaveCriticalSection(tid, rseq.address, memory);
  if (!registers.is64Bit) throw new Failure('refused', 'it is not a 64-bit process');
  if (registers.obstacle) throw stoppedBadly(registers.obstacle);
  const dispatches = hasUserDispatch(tid);
  if (dispatches) throw userDispatchRefusal();
  // The kernel writes to the rseq area whenever the thread is scheduled.
  const keep: Range[] = rseq.address ? [[rseq.address, rseq.address + rseq.bytes]] : [];
  return {
    ...thread,
    registers,
    signalMask: getSignalMask(tid),
    keep: [...keep, ...findRobustList(tid, memory)],
    deadline: findDeadline(tid, registers, memory),
    mayDispatch: dispatches === undefined,
  };
}
