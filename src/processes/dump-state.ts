// Whether a process waits for an image. `orphaned` and `stale` let the image be deleted, so each takes evidence.
import { PARKED_SIGNAL_MASK, readMark } from '../engine/mark.ts';
import { findHold } from '../engine/module/status.ts';
import { isTiedTo } from '../engine/shared/member.ts';
import { type Machine, readBootMs, readMachine, UNKNOWN_BOOT_ID, UNKNOWN_PID_NAMESPACE } from '../proc/machine.ts';
import { findLiveThread, readStat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { isAlive, isPidFree } from '../proc/target.ts';
import type { DumpRecord } from '../store/record.ts';
import { identifyLocalStore } from '../store/store.ts';

/**
 * `dumped`: its process waits for it. `writing`: the dump is under way. `orphaned`: its process is gone.
 * `stale`: its process runs without it. `foreign`: it may be from another machine or container, so there is no telling.
 * `shared`: its process is gone, and others wait for the shared memory in it.
 */
export type DumpState = 'dumped' | 'writing' | 'orphaned' | 'stale' | 'foreign' | 'shared';

/** A record has these, and so has an image's header. */
export type DumpIdentity = Pick<
  DumpRecord,
  | 'id'
  | 'engine'
  | 'pid'
  | 'startTicks'
  | 'createdMs'
  | 'host'
  | 'bootId'
  | 'pidNamespace'
  | 'localStore'
  | 'writer'
  | 'sharers'
>;

export function isUnneeded(state: DumpState): boolean {
  return state === 'orphaned' || state === 'stale';
}

function isHeld(pid: number): boolean {
  return Boolean(readStatus(findLiveThread(pid) ?? pid)?.tracerPid || findHold(pid));
}

/** An id is random, so a process that bears it is the one, whatever else is said of its machine or its start. */
function bearsMark({ pid, id }: DumpIdentity): boolean {
  const stat = readStat(pid);
  const mark = stat && readMark(stat);
  return typeof mark === 'object' && mark.id === id;
}

function mayWaitForSharedMemory(pid: number, dump: DumpIdentity): boolean {
  const stat = readStat(pid);
  if (!stat) return !isPidFree(pid);
  const tid = findLiveThread(pid);
  if (tid === undefined) return false;
  const mark = readMark(stat);
  if (typeof mark === 'object' && mark.engine === 'ptrace') return isTiedTo(mark.tie, dump) && mark.tie.isOut;
  return readStatus(tid)?.blockedSignals === PARKED_SIGNAL_MASK;
}

/** For a dump that is known to be of this kernel and this PID namespace. */
export function askProcess(dump: DumpIdentity): Exclude<DumpState, 'writing'> {
  const state = askOwner(dump);
  return state !== 'dumped' && dump.sharers?.some((pid) => mayWaitForSharedMemory(pid, dump)) ? 'shared' : state;
}

function askOwner(dump: DumpIdentity): Exclude<DumpState, 'writing' | 'shared'> {
  const stat = readStat(dump.pid);
  if (!stat) return isPidFree(dump.pid) ? 'orphaned' : 'dumped';
  const tid = findLiveThread(dump.pid);
  if (tid === undefined) return 'orphaned';
  // A time namespace shifts start times, so one that differs does not show that this is another process.
  const startsAlike = stat.startTicks === dump.startTicks;
  const mark = readMark(stat);
  if (typeof mark === 'object' && mark.id === dump.id) return 'dumped';
  if (!startsAlike && mark === undefined) {
    // The note of a process that is only partly parked counts only with the start time that is written in it.
    const partial = readMark(dump);
    if (typeof partial === 'object' && partial.id === dump.id) return 'dumped';
  }
  // The module's list can be hidden, and so can a note. The blocked signals of a parked thread can't.
  const looksParked = !mark && !findHold(dump.pid) && readStatus(tid)?.blockedSignals === PARKED_SIGNAL_MASK;
  if (mark === 'unknown' || looksParked) return startsAlike ? 'dumped' : 'foreign';
  // One engine's mark can lie over the other's.
  if (mark && mark.engine !== dump.engine && startsAlike) return 'foreign';
  return startsAlike ? 'stale' : 'orphaned';
}

/** A disk that was local to the dumper, and is local here, shows that the dumper ran in this boot or an earlier one. */
function isFromThisMachine({ host, localStore }: DumpIdentity, here: Machine): boolean {
  return host === here.host && localStore !== undefined && localStore === identifyLocalStore();
}

export function isFromBeforeThisBoot({ bootId, createdMs }: DumpIdentity, here: Machine): boolean {
  return here.bootId !== UNKNOWN_BOOT_ID && bootId !== here.bootId && createdMs < readBootMs();
}

export function stateOf(dump: DumpIdentity, here: Machine = readMachine()): DumpState {
  const areBootsKnown = dump.bootId !== UNKNOWN_BOOT_ID && here.bootId !== UNKNOWN_BOOT_ID;
  const isThisKernel = areBootsKnown ? dump.bootId === here.bootId : isFromThisMachine(dump, here);
  if (!isThisKernel || dump.pidNamespace !== here.pidNamespace || here.pidNamespace === UNKNOWN_PID_NAMESPACE) {
    if (bearsMark(dump)) return 'dumped';
    return areBootsKnown && isFromBeforeThisBoot(dump, here) && isFromThisMachine(dump, here) ? 'orphaned' : 'foreign';
  }
  const pids = dump.sharers ?? [dump.pid];
  // Before the mark: a writer that ends between the two looks has then left its mark.
  const isWriting = (dump.writer !== undefined && isAlive(dump.writer)) || pids.some(isHeld);
  const state = askProcess(dump);
  return isWriting && isUnneeded(state) && pids.some((pid) => findLiveThread(pid) !== undefined) ? 'writing' : state;
}
