import { cpu, findCpuRefusal } from '../../../arch/index.ts';
import { Failure } from '../../../errors.ts';
import { checkCallerMayHold } from '../../../proc/caller.ts';
import { noteRights } from '../../../proc/held-rights.ts';
import { isDenied, unlessGone } from '../../../proc/read.ts';
import { readStatus } from '../../../proc/status.ts';
import type { Target } from '../../../proc/target.ts';
import { undoSideMoves } from '../../freezer/side-cgroup.ts';
import { ProcessMemory } from '../../memory.ts';
import { explainDenial } from '../../rights.ts';
import { checkFiltersAreReadable } from '../checks/seccomp.ts';
import { findVdso, NoteSlot } from '../parking/note.ts';
import { getRegisters, setRegisters } from '../ptrace.ts';
import { Seizure } from './seizure.ts';
import { SideMove } from './side-move.ts';
import { type StoppedThread, stoppedThread } from './threads.ts';

/** A stopped process with its memory open. Disposal lets its threads go, wherever they then point. */
export interface Attachment extends Disposable {
  readonly tids: readonly number[];
  /** One of `tids`, through which to look at the process. */
  readonly tid: number;
  readonly memory: ProcessMemory;
  readonly slot: NoteSlot;
  readonly seizure: Pick<Seizure, 'letRun' | 'tids'>;
}

/**
 * A stopped or frozen thread may still have a killed dump's madvise to make. That must not follow the return of the
 * pages, and shared pages come back with any process that has them.
 */
export function cancelLoadedCalls(tids: readonly number[], slot: NoteSlot): void {
  for (const tid of tids) {
    unlessGone(() => {
      const registers = getRegisters(tid);
      if (registers.pc === slot.stub + cpu().stub.call && slot.read())
        setRegisters(tid, registers.parked(slot.stub, registers.ticket));
    });
  }
}

export async function attach(target: Target): Promise<Attachment> {
  const refusal = findCpuRefusal();
  if (refusal) throw refusal;
  checkCallerMayHold(target.pid);
  const seizure = await Seizure.take(target);
  try {
    // It may have run a setuid program since the first look, and can't from now on.
    checkCallerMayHold(target.pid);
    // An image names its owner, and goes back to no other.
    if ((readStatus(target.pid)?.uid ?? target.uid) !== target.uid)
      throw new Failure('refused', 'it has just changed its user', 'Try again.');
    const { tids } = seizure;
    const [tid = target.pid] = tids;
    const vdso = findVdso(tid);
    if (!vdso) throw new Failure('refused', 'it has no vdso to be parked in', 'Use the module.');
    // Before any page is written, which would be charged to the cgroup that it is in.
    undoSideMoves(target.pid, tid);
    const memory = new ProcessMemory(tid, 'r+');
    const slot = new NoteSlot(memory, target, vdso);
    cancelLoadedCalls(tids, slot);
    const sideMove = new SideMove(target.pid, seizure, slot);
    const rights = noteRights(target);
    const dispose = (): void => {
      rights[Symbol.dispose]();
      sideMove[Symbol.dispose]();
      seizure[Symbol.dispose]();
      memory[Symbol.dispose]();
    };
    return { tids, tid, memory, slot, seizure, [Symbol.dispose]: dispose };
  } catch (error) {
    seizure[Symbol.dispose]();
    throw isDenied(error) ? explainDenial(target) : error;
  }
}

/** Attaches to a process that is running its own code, whose seccomp filters must be known. */
export async function attachRunning<T>(
  target: Target,
  use: (attachment: Attachment, threads: StoppedThread[]) => T,
): Promise<T> {
  checkFiltersAreReadable(target.pid);
  const attachment = await attach(target);
  try {
    return use(attachment, attachment.tids.map(stoppedThread));
  } catch (error) {
    attachment[Symbol.dispose]();
    throw error;
  }
}
