// Gathering the evidence on who needs an image. The processes may change meanwhile, so the order of the looks matters.
import { findHold } from '../engine/module/status.ts';
import {
  type DumpState,
  type Evidence,
  isParked,
  judgeImage,
  looksParked,
  readParked,
  readState,
  type Sighting,
} from '../engine/state.ts';
import { type Machine, readBootMs, readMachine, UNKNOWN_BOOT_ID, UNKNOWN_PID_NAMESPACE } from '../proc/machine.ts';
import { findLiveThread, readStat, type Stat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { isAlive, isPidFree } from '../proc/target.ts';
import type { DumpRecord } from '../store/record.ts';
import { identifyLocalStore } from '../store/store.ts';

export { type DumpState, isUnneeded } from '../engine/state.ts';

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

function isHeld(pid: number): boolean {
  return Boolean(readStatus(findLiveThread(pid) ?? pid)?.tracerPid || findHold(pid));
}

/** A PID that is in use although /proc doesn't show it may be anything. */
function sight(pid: number, stat: Stat | undefined): Sighting {
  if (!stat) return { state: { kind: isPidFree(pid) ? 'ended' : 'unknown' }, looksParked: true };
  const tid = findLiveThread(pid);
  if (tid === undefined) return { state: { kind: 'ended' }, looksParked: false };
  return { state: readState(stat), looksParked: looksParked(readStatus(tid)) };
}

function sightOwner(dump: DumpIdentity): Pick<Evidence, 'owner' | 'startsAlike'> {
  const stat = readStat(dump.pid);
  const owner = sight(dump.pid, stat);
  const startsAlike = !stat || stat.startTicks === dump.startTicks;
  if (owner.state.kind !== 'running') return { owner, startsAlike };
  // The note of a process that is only partly parked counts only with the start time that is written in it.
  const parking = startsAlike ? undefined : readParked(dump);
  const state = parking?.id === dump.id ? parking : owner.state;
  // Where the module lists the process as only held, that is why its signals are blocked.
  return { owner: { state, looksParked: owner.looksParked && !findHold(dump.pid) }, startsAlike };
}

function sightAll(dump: DumpIdentity): Pick<Evidence, 'owner' | 'startsAlike' | 'sharers'> {
  const { owner, startsAlike } = sightOwner(dump);
  // Each look is costly, and an owner that waits settles the matter.
  const isSettled = isParked(owner.state) && owner.state.id === dump.id;
  return { owner, startsAlike, sharers: isSettled ? [] : (dump.sharers ?? []).map((pid) => sight(pid, readStat(pid))) };
}

/** For the dumptop that is writing this dump. */
export function askProcess(dump: DumpIdentity): DumpState {
  return judgeImage(dump, { madeIn: 'here', mayBeWriting: false, ...sightAll(dump) });
}

/** A disk that was local to the dumper, and is local here, shows that the dumper ran in this boot or an earlier one. */
function isFromThisMachine({ host, localStore }: DumpIdentity, here: Machine): boolean {
  return host === here.host && localStore !== undefined && localStore === identifyLocalStore();
}

export function isFromBeforeThisBoot({ bootId, createdMs }: DumpIdentity, here: Machine): boolean {
  return here.bootId !== UNKNOWN_BOOT_ID && bootId !== here.bootId && createdMs < readBootMs();
}

function findWhereMade(dump: DumpIdentity, here: Machine): Evidence['madeIn'] {
  const areBootsKnown = dump.bootId !== UNKNOWN_BOOT_ID && here.bootId !== UNKNOWN_BOOT_ID;
  const isThisKernel = areBootsKnown ? dump.bootId === here.bootId : isFromThisMachine(dump, here);
  if (isThisKernel && dump.pidNamespace === here.pidNamespace && here.pidNamespace !== UNKNOWN_PID_NAMESPACE)
    return 'here';
  return areBootsKnown && isFromBeforeThisBoot(dump, here) && isFromThisMachine(dump, here)
    ? 'earlier-boot'
    : 'elsewhere';
}

export function stateOf(dump: DumpIdentity, here: Machine = readMachine()): DumpState {
  const madeIn = findWhereMade(dump, here);
  if (madeIn !== 'here') return judgeImage(dump, { madeIn, mayBeWriting: false, ...sightOwner(dump), sharers: [] });
  const pids = dump.sharers ?? [dump.pid];
  // First: a writer that ends between the two looks has by then parked its process.
  const hasWriter = (dump.writer !== undefined && isAlive(dump.writer)) || pids.some(isHeld);
  const seen = sightAll(dump);
  const mayBeWriting = hasWriter && pids.some((pid) => findLiveThread(pid) !== undefined);
  return judgeImage(dump, { madeIn, mayBeWriting, ...seen });
}
