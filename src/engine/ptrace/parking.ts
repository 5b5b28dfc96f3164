// Moving stopped threads into the stub and out of it, and making calls through it.
import { constants } from 'node:os';
import { type Call, FUTEX_WAIT_PRIVATE, type Registers, STUB, SYSCALL } from '../../arch/x86-64.ts';
import type { RangeList } from '../../areas/ranges.ts';
import { Failure } from '../../errors.ts';
import { isLive, readStat } from '../../proc/stat.ts';
import type { ThreadState } from './engine-data.ts';
import { getRegisters, getSignalCode, peekEvent, runToSyscall, setRegisters, setSignalMask } from './ptrace.ts';
import { pause } from './seizure.ts';
import { type HeldThread, type StoppedThread, userDispatchRefusal } from './threads.ts';

const ALL_SIGNALS = 2n ** 64n - 1n;
const MADV_DONTNEED = 4;
const SYS_USER_DISPATCH = 2;
const { SIGSYS } = constants.signals;

const waitCall = (stub: number, expected = 0): Call => ({
  number: SYSCALL.futex,
  args: [stub + STUB.futexWord, FUTEX_WAIT_PRIVATE, expected],
});
const freeCall = (start: number, end: number): Call => ({
  number: SYSCALL.madvise,
  args: [start, end - start, MADV_DONTNEED],
});

function forbidden(call: string): Failure {
  return new Failure('refused', `its seccomp filter forbids ${call}, which a dump needs`, 'Use the module.');
}

export function checkCanPark(threads: readonly HeldThread[], stub: number): void {
  for (const { filters, mayDispatch } of threads) {
    const calls = mayDispatch ? [waitCall(stub), waitCall(stub, 1)] : [waitCall(stub)];
    if (!calls.every((call) => filters.allow(call, stub + STUB.park))) throw forbidden('futex');
  }
}

/** A thread that may make every call that frees `ranges`. */
export function chooseFreer(threads: readonly StoppedThread[], stub: number, ranges: RangeList): number {
  const freer = threads.find(
    ({ filters }) =>
      filters.isEmpty || [...ranges].every((range) => filters.allow(freeCall(...range), stub + STUB.park)),
  );
  if (!freer) throw forbidden('madvise');
  return freer.tid;
}

/** Lets a parked thread run to its next system-call stop. */
async function step(tid: number): Promise<void> {
  runToSyscall(tid);
  for (let round = 0; ; round++) {
    const event = peekEvent(tid);
    if (event.kind === 'syscall') return;
    if (event.kind === 'signal' && event.signal === SIGSYS && getSignalCode(tid) === SYS_USER_DISPATCH) {
      // The signal is never passed on, so the program sees nothing.
      throw userDispatchRefusal();
    }
    // SIGSTOP can't be blocked. It is passed on, and takes effect when the thread is let go.
    if (event.kind === 'signal') runToSyscall(tid, event.signal);
    else if (event.kind === 'stopped') runToSyscall(tid);
    else if (event.kind === 'gone' || ((await pause(round)) && !isLive(readStat(tid)))) {
      throw new Failure('not-found', 'it has ended');
    }
  }
}

/** Has a parked thread make one call. If dumptop dies meanwhile, the thread finishes it and waits as before. */
async function inject(tid: number, calling: Registers): Promise<void> {
  setRegisters(tid, calling);
  await step(tid);
  await step(tid);
}

/** Registers first: a handler that runs between the two steps finds all memory there, and returns to the stub. */
export async function park(thread: HeldThread, ticket: number, stub: number): Promise<void> {
  setRegisters(thread.tid, thread.registers.parked(stub, ticket));
  if (thread.mayDispatch) {
    // Only a trial call can tell. SIGSYS stays open, because the kernel resets the handler of a blocked one.
    setSignalMask(thread.tid, ALL_SIGNALS & ~(1n << BigInt(SIGSYS - 1)));
    await inject(thread.tid, thread.registers.parked(stub, ticket, waitCall(stub, 1)));
  }
  setSignalMask(thread.tid, ALL_SIGNALS);
}

/** Registers last: a thread that is still in the stub is one that the next restore must release. */
export function unpark(tid: number, { registers, signalMask }: ThreadState): void {
  setSignalMask(tid, signalMask);
  setRegisters(tid, registers);
}

/** A range that crosses a gap reports ENOMEM and is freed all the same, so results are not looked at. */
export async function freeRanges(tid: number, stub: number, ranges: RangeList): Promise<void> {
  const registers = getRegisters(tid);
  for (const range of ranges) await inject(tid, registers.parked(stub, registers.ticket, freeCall(...range)));
}
