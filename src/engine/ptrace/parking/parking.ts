// Moving stopped threads into the stub, and out of it.
import { FUTEX_WAIT_PRIVATE } from '../../../arch/common.ts';
import type { Call } from '../../../arch/cpu.ts';
import { cpu } from '../../../arch/index.ts';
import { checkHasNoRing, ringCall } from '../checks/registered-rings.ts';
import { forbiddenCall } from '../checks/seccomp.ts';
import type { ThreadState } from '../engine-data.ts';
import { ALL_SIGNALS, type HeldThread, maskForCalls } from '../holding/threads.ts';
import { getRegisters, setRegisters, setSignalMask } from '../ptrace.ts';
import { inject, runCalls } from './inject.ts';

const waitCall = (stub: number, expected = 0): Call => ({
  name: 'futex',
  args: [stub + cpu().stub.futexWord, FUTEX_WAIT_PRIVATE, expected],
});

export function checkCanPark(threads: readonly HeldThread[], stub: number): void {
  for (const { filters, mayDispatch } of threads) {
    const calls = mayDispatch ? [waitCall(stub), waitCall(stub, 1)] : [waitCall(stub)];
    if (!calls.every((call) => filters.allow(call, stub + cpu().stub.park))) throw forbiddenCall('futex');
  }
}

/** It looks for a registered ring. Any call also shows whether the thread intercepts its calls, which older kernels don't tell. */
function firstCall({ filters, mayDispatch }: HeldThread, stub: number): Call | undefined {
  if (filters.allow(ringCall(0), stub + cpu().stub.park)) return ringCall(0);
  return mayDispatch ? waitCall(stub, 1) : undefined;
}

/** For a thread that has just made `ringCall(0)`. */
function checkRings({ tid, filters, registers }: HeldThread, ticket: number, stub: number): Promise<void> {
  return checkHasNoRing(getRegisters(tid).result, async (call) => {
    if (!filters.allow(call, stub + cpu().stub.park)) return undefined;
    await inject(tid, registers.parked(stub, ticket, call));
    return getRegisters(tid).result;
  });
}

/** A thread's ticket is its place in `threads`, counted from `first`. After a failure, the caller unparks them all. */
export async function park(threads: readonly HeldThread[], stub: number, first = 0): Promise<void> {
  const calls = threads.map((thread) => firstCall(thread, stub));
  for (const [at, { tid, registers, mayDispatch }] of threads.entries()) {
    // Registers first: a handler that runs between the two steps finds all memory there, and returns to the stub.
    setRegisters(tid, registers.parked(stub, first + at, calls[at]));
    setSignalMask(tid, maskForCalls(mayDispatch));
  }
  await runCalls(threads.filter((_, at) => calls[at]).map(({ tid }) => tid));
  for (const [at, thread] of threads.entries()) {
    if (thread.mayDispatch) setSignalMask(thread.tid, ALL_SIGNALS);
    if (calls[at]?.name === 'io_uring_enter') await checkRings(thread, first + at, stub);
  }
}

/** Registers last: a thread that is still in the stub is one that the next restore must release. */
export function unpark(tid: number, { registers, signalMask }: ThreadState): void {
  setSignalMask(tid, signalMask);
  setRegisters(tid, registers);
}
