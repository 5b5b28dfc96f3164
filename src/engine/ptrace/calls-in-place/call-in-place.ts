// Having a held thread make a system call before any image exists. The thread runs code in the vdso that ends
// by putting back its signal mask and registers, so if dumptop dies at any step it finds its own way back.
import { CALL_CODE_BYTES, type Call, type CallCode, type Undo } from '../../../arch/cpu.ts';
import { cpu } from '../../../arch/index.ts';
import { afterStop, ERESTARTNOINTR } from '../../../arch/restart.ts';
import { Failure } from '../../../errors.ts';
import { unlessGone } from '../../../proc/read.ts';
import { forbiddenCall } from '../checks/seccomp.ts';
import type { Attachment } from '../holding/attach.ts';
import { stoppedBadly } from '../holding/passing-refusal.ts';
import { type HeldThread, maskForCalls } from '../holding/threads.ts';
import { inject, runCalls } from '../parking/inject.ts';
import { getRegisters, getSignalMask, setRegisters, setSignalMask } from '../ptrace.ts';
import { clearPlace, findFreePlaces } from './code-places.ts';

export interface Calls {
  readonly call: Call;
  /** Made even if the call failed, or if dumptop dies. With an errno for its argument it must do nothing. */
  readonly undo?: Undo;
}

function prepare(attachment: Attachment, { tid, filters }: HeldThread, calls: Calls) {
  const [place] = findFreePlaces(attachment, 1);
  if (!place) return new Failure('refused', 'its vdso has no room for the calls that a dump needs', 'Use the module.');
  const registers = getRegisters(tid);
  const signalMask = getSignalMask(tid);
  const assembled = cpu().assembleCallInPlace(place, { ...calls, registers: afterStop(registers), signalMask });
  if (typeof assembled === 'string') return stoppedBadly(assembled);
  if (assembled.code.length > CALL_CODE_BYTES)
    throw new Error(`expected room for ${assembled.code.length} bytes of code`);
  const forbidden = assembled.calls.find(({ call, pc }) => !filters.allow(call, pc));
  return forbidden ? forbiddenCall(forbidden.call.name) : { place, assembled, registers, signalMask };
}

/** Why this thread can't make these calls, if it can't. */
export function findCallRefusal(attachment: Attachment, thread: HeldThread, calls: Calls): Failure | undefined {
  const prepared = prepare(attachment, thread, calls);
  return prepared instanceof Failure ? prepared : undefined;
}

async function awaitResult(tid: number): Promise<number> {
  for (;;) {
    const { result } = getRegisters(tid);
    // A clone gives way to any stop that is pending, and the kernel starts it again.
    if (result !== ERESTARTNOINTR) return result;
    await runCalls([tid]);
  }
}

const hasJustCalled = (tid: number, { calls }: CallCode): boolean => getRegisters(tid).pc === calls[0]?.pc;

/**
 * Makes a call, gives its result to `use`, and then undoes it. `use` may have this thread, or another, make more.
 * Use it at any time between holding and parking, for calls that don't wait. A result below 0 is an errno.
 */
export async function duringCall<T>(
  attachment: Attachment,
  thread: HeldThread,
  calls: Calls,
  use: (result: number) => T | Promise<T>,
): Promise<T> {
  const { tid, mayDispatch } = thread;
  const prepared = prepare(attachment, thread, calls);
  if (prepared instanceof Failure) throw prepared;
  const { place, assembled, registers, signalMask } = prepared;
  const goBack = (): void => {
    // Past the undoing, which must not be made twice.
    setRegisters(tid, registers.calling(assembled.wayBack));
    setSignalMask(tid, signalMask);
    setRegisters(tid, registers);
    clearPlace(attachment, place);
  };

  attachment.memory.poke(place, Buffer.concat([assembled.code], CALL_CODE_BYTES));
  // Signals are blocked only once the thread would unblock them itself, and before it could make the call.
  setRegisters(tid, registers.calling(assembled.wayBack));
  setSignalMask(tid, maskForCalls(mayDispatch));
  let result: number;
  try {
    await inject(tid, registers.calling(place, calls.call));
    result = await awaitResult(tid);
  } catch (error) {
    unlessGone(goBack);
    throw error;
  }
  try {
    return await use(result);
  } finally {
    // A thread that a later call has left on its way finishes both calls by itself, once it is let go.
    if (unlessGone(() => hasJustCalled(tid, assembled))) {
      if (calls.undo) await runCalls([tid]);
      goBack();
    }
  }
}

/** For a call that leaves nothing behind. */
export function callInPlace(attachment: Attachment, thread: HeldThread, call: Call): Promise<number> {
  return duringCall(attachment, thread, { call }, (result) => result);
}
