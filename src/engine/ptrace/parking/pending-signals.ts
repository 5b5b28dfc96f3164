// A signal that came while a thread was parked must end the call that it sleeps in, as it would have: a program may
// only look at what its handler has noted once that call fails. Where a tracer can't hand the kernel a call to settle,
// the thread first makes another that leaves the kernel in the same state.
import { cpu } from '../../../arch/index.ts';
import { Failure } from '../../../errors.ts';
import { readSignals } from '../../../proc/status.ts';
import { Filters } from '../checks/seccomp.ts';
import type { ThreadState } from '../engine-data.ts';
import { getRegisters } from '../ptrace.ts';
import { inject } from './inject.ts';

/** For parked threads that block all signals. Where it fails, the handler runs and the call goes on. */
export async function prepareForHandlers(parked: ReadonlyMap<number, ThreadState>, stub: number): Promise<void> {
  const { settledCalls } = cpu();
  if (!settledCalls) return;
  try {
    for (const [tid, { registers, signalMask }] of parked) {
      const call = settledCalls.findRehearsal(registers);
      const { pending = 0n, caught = 0n } = (call && readSignals(tid)) ?? {};
      if (call && pending & caught & ~signalMask && new Filters(tid).allow(call, stub + cpu().stub.park))
        await inject(tid, registers.parked(stub, getRegisters(tid).ticket, call));
    }
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
  }
}
