// Asking the module, and a process itself, whether it is dumped.
import { Failure } from '../errors.ts';
import { IMAGE_PAGE_BYTES } from '../image/format.ts';
import { listReadablePids } from '../proc/locked-files.ts';
import { isDenied, isGone } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { findTarget, isAlive, type ProcessId, type Target } from '../proc/target.ts';
import type { DumpMark } from './engine.ts';
import { ProcessMemory } from './memory.ts';
import { findHold } from './module/status.ts';
import { findVdso, NoteSlot, neededPartOf } from './ptrace/parking/note.ts';

/** All but SIGKILL and SIGSTOP, under either engine. */
export const PARKED_SIGNAL_MASK = 0xfffffffffffbfeffn;

/** `unknown` where this user may not look. Whoever deletes an image must take that as dumped. */
export function readMark(process: ProcessId): DumpMark | 'unknown' | undefined {
  const tid = findLiveThread(process.pid);
  if (tid === undefined) return undefined;
  const hold = findHold(process.pid);
  // A restore that is called off frees the pages again, so a restored process needs its image until it runs.
  if (hold && hold.state !== 'held') {
    if (!isAlive(process)) return undefined;
    const { id, memoryBytes: missingBytes, neededPart } = hold;
    return { engine: 'module', id, missingBytes, ...(neededPart && { isPartial: true, neededPart }) };
  }
  try {
    using memory = new ProcessMemory(tid);
    const vdso = findVdso(tid);
    const note = vdso && new NoteSlot(memory, process, vdso).read();
    if (!note) return undefined;
    const neededPart = neededPartOf(note);
    return {
      engine: 'ptrace',
      id: note.id,
      missingBytes: note.pages * IMAGE_PAGE_BYTES,
      ...(note.tie && { tie: note.tie }),
      ...(neededPart && { isPartial: true, neededPart }),
    };
  } catch (error) {
    if (isGone(error) || (error instanceof Failure && error.kind === 'not-found')) return undefined;
    if (isDenied(error) || error instanceof Failure) return 'unknown';
    throw error;
  }
}

/** Only where that is certain. */
export function isDumped(process: ProcessId): boolean {
  return typeof readMark(process) === 'object';
}

/** Every dumped process that this user can see, with or without a record. It reads one file a process. */
export function findMarked(): Array<{ target: Target; mark: DumpMark }> {
  return listReadablePids().flatMap((pid) => {
    if (readStatus(findLiveThread(pid) ?? pid)?.blockedSignals !== PARKED_SIGNAL_MASK) return [];
    try {
      const target = findTarget(pid);
      const mark = readMark(target);
      return typeof mark === 'object' ? [{ target, mark }] : [];
    } catch (error) {
      if (error instanceof Failure) return [];
      throw error;
    }
  });
}
