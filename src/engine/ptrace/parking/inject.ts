// Having a parked thread make a system call. If dumptop dies meanwhile, the thread finishes it and waits as before.
import { constants } from 'node:os';
import type { Registers } from '../../../arch/cpu.ts';
import { Failure } from '../../../errors.ts';
import { isFrozenByV1 } from '../../../proc/freezer.ts';
import { unlessGone } from '../../../proc/read.ts';
import { isLive, readStat } from '../../../proc/stat.ts';
import { pause } from '../holding/seizure.ts';
import { SideMove } from '../holding/side-move.ts';
import { userDispatchRefusal } from '../holding/threads.ts';
import { getSignalCode, interrupt, peekEvent, runToSyscall, setRegisters } from '../ptrace.ts';

const SYS_USER_DISPATCH = 2;

/** Stops a thread that can't reach its call, so that its registers can be set. Returns whether it got there after all. */
async function callBack(tid: number): Promise<boolean> {
  unlessGone(() => interrupt(tid));
  for (let round = 0; ; round++) {
    const event = peekEvent(tid);
    if (event.kind === 'signal') {
      // This stop has used up the interrupt.
      interrupt(tid);
      runToSyscall(tid, event.signal);
    } else if (event.kind !== 'running') return event.kind === 'syscall';
    else if ((await pause(round)) && (!isLive(readStat(tid)) || isFrozenByV1(tid))) return false;
  }
}

/** Waits for a thread that has been let run to its next system-call stop. `sideMove` is for one that is slow to come. */
async function awaitCallStop(tid: number, sideMove?: SideMove): Promise<void> {
  const started = Date.now();
  for (let round = 0; ; round++) {
    const event = peekEvent(tid);
    if (event.kind === 'syscall') return;
    if (
      event.kind === 'signal' &&
      event.signal === constants.signals.SIGSYS &&
      getSignalCode(tid) === SYS_USER_DISPATCH
    ) {
      // The signal is never passed on, so the program sees nothing.
      throw userDispatchRefusal();
    }
    // SIGSTOP can't be blocked. It is passed on, and takes effect when the thread is let go.
    if (event.kind === 'signal') runToSyscall(tid, event.signal);
    else if (event.kind === 'stopped') runToSyscall(tid);
    else if (event.kind === 'gone') throw new Failure('not-found', 'it has ended');
    else if ((round === 0 && sideMove?.isLikely) || (await pause(round))) {
      if (!isLive(readStat(tid))) throw new Failure('not-found', 'it has ended');
      try {
        await sideMove?.clearWay(tid, Date.now() - started);
      } catch (error) {
        if (!(await callBack(tid))) throw error;
      }
    }
  }
}

/**
 * Takes threads whose registers describe a call into it and out of it, all at once. If one fails, the others still end
 * their calls first: only then can their own registers be put back.
 */
export async function runCalls(tids: readonly number[]): Promise<void> {
  const errors = new Map<number, unknown>();
  const runToStop = async (sideMove?: SideMove): Promise<void> => {
    const going = tids.filter((tid) => !errors.has(tid));
    for (const tid of going) runToSyscall(tid);
    for (const tid of going) await awaitCallStop(tid, sideMove).catch((error) => errors.set(tid, error));
  };
  // The freezer stops a thread only on its way to user mode, so it is in the way of the entry to a call, not of the exit.
  const sideMove = SideMove.of(tids[0]);
  try {
    await runToStop(sideMove);
  } finally {
    sideMove?.end();
  }
  await runToStop();
  for (const error of errors.values()) throw error;
}

export function inject(tid: number, calling: Registers): Promise<void> {
  setRegisters(tid, calling);
  return runCalls([tid]);
}
