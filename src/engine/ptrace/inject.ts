// Having a parked thread make a system call. If dumptop dies meanwhile, the thread finishes it and waits as before.
import { constants } from 'node:os';
import type { Registers } from '../../arch/cpu.ts';
import { Failure } from '../../errors.ts';
import { isLive, readStat } from '../../proc/stat.ts';
import { getSignalCode, peekEvent, runToSyscall, setRegisters } from './ptrace.ts';
import { pause } from './seizure.ts';
import { userDispatchRefusal } from './threads.ts';

const SYS_USER_DISPATCH = 2;

/** Waits for a thread that has been let run to its next system-call stop. */
async function awaitCallStop(tid: number): Promise<void> {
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
    else if (event.kind === 'gone' || ((await pause(round)) && !isLive(readStat(tid)))) {
      throw new Failure('not-found', 'it has ended');
    }
  }
}

/**
 * Takes threads whose registers describe a call into it and out of it, all at once. If one fails, the others still end
 * their calls first: only then can their own registers be put back.
 */
export async function runCalls(tids: readonly number[]): Promise<void> {
  const errors = new Map<number, unknown>();
  for (const _stop of ['entry', 'exit']) {
    for (const tid of tids) if (!errors.has(tid)) runToSyscall(tid);
    for (const tid of tids) if (!errors.has(tid)) await awaitCallStop(tid).catch((error) => errors.set(tid, error));
  }
  for (const error of errors.values()) throw error;
}

export function inject(tid: number, calling: Registers): Promise<void> {
  setRegisters(tid, calling);
  return runCalls([tid]);
}
