// Moving stopped threads into the stub, and out of it.
import { constants } from 'node:os';
import type { Call } from '../../arch/cpu.ts';
import { cpu } from '../../arch/index.ts';
import { pinnedRefusal } from '../hazards/index.ts';
import type { ThreadState } from './engine-data.ts';
import { inject, runCalls } from './inject.ts';
import { getRegisters, setRegisters, setSignalMask } from './ptrace.ts';
import { forbiddenCall } from './seccomp.ts';
import { ALL_SIGNALS, type HeldThread, maskForCalls } from './threads.ts';

const FUTEX_WAIT_PRIVATE = 128;
const IORING_ENTER_REGISTERED_RING = 16;
const REGISTERED_RINGS = 16;
const { EBADF, EINVAL, ENOSYS } = constants.errno;

const waitCall = (stub: number, expected = 0): Call => ({
  name: 'futex',
  args: [stub + cpu().stub.futexWord, FUTEX_WAIT_PRIVATE, expected],
});
/** It submits nothing, and waits for nothing. */
const ringCall = (index: number): Call => ({
  name: 'io_uring_enter',
  args: [index, 0, 0, IORING_ENTER_REGISTERED_RING],
});

export function checkCanPark(threads: readonly HeldThread[], stub: number): void {
  for (const { filters, mayDispatch } of threads) {
    const calls = mayDispatch ? [waitCall(stub), waitCall(stub, 1)] : [waitCall(stub)];
    if (!calls.every((call) => filters.allow(call, stub + cpu().stub.park))) throw forbiddenCall('futex');
  }
}

/**
 * A ring that is registered with a thread needs no descriptor and no mapping, so only a call from that thread shows it.
 * Any call also shows whether the thread intercepts its calls, which older kernels don't tell.
 */
function firstCall({ filters, mayDispatch }: HeldThread, stub: number): Call | undefined {
  if (filters.allow(ringCall(0), stub + cpu().stub.park)) return ringCall(0);
  return mayDispatch ? waitCall(stub, 1) : undefined;
}

/** For a thread that has just made `ringCall(0)`. EINVAL says that it has never used a ring, and EBADF that the place is empty. */
async function checkHasNoRing({ tid, filters, registers }: HeldThread, ticket: number, stub: number): Promise<void> {
  let errno = -getRegisters(tid).result;
  if (errno === EINVAL || errno === ENOSYS) return;
  for (let index = 1; index < REGISTERED_RINGS && errno === EBADF; index++) {
    if (!filters.allow(ringCall(index), stub + cpu().stub.park)) continue;
    await inject(tid, registers.parked(stub, ticket, ringCall(index)));
    errno = -getRegisters(tid).result;
  }
  if (errno !== EBADF) throw pinnedRefusal('it uses io_uring');
}

/** A thread's ticket is its place in `threads`. After a failure, the caller unparks them all. */
export async function park(threads: readonly HeldThread[], stub: number): Promise<void> {
  const calls = threads.map((thread) => firstCall(thread, stub));
  for (const [ticket, { tid, registers, mayDispatch }] of threads.entries()) {
    // Registers first: a handler that runs between the two steps finds all memory there, and returns to the stub.
    setRegisters(tid, registers.parked(stub, ticket, calls[ticket]));
    setSignalMask(tid, maskForCalls(mayDispatch));
  }
  await runCalls(threads.filter((_, ticket) => calls[ticket]).map(({ tid }) => tid));
  for (const [ticket, thread] of threads.entries()) {
    if (thread.mayDispatch) setSignalMask(thread.tid, ALL_SIGNALS);
    if (calls[ticket]?.name === 'io_uring_enter') await checkHasNoRing(thread, ticket, stub);
  }
}

/** Registers last: a thread that is still in the stub is one that the next restore must release. */
export function unpark(tid: number, { registers, signalMask }: ThreadState): void {
  setSignalMask(tid, signalMask);
  setRegisters(tid, registers);
}
