// The state of a process, as the process itself or the module tells it, and from that who needs an image.
import { Failure } from '../errors.ts';
import { IMAGE_PAGE_BYTES, type ImageHeader } from '../image/format.ts';
import type { NeededPart } from '../image/reader.ts';
import { listReadablePids } from '../proc/locked-files.ts';
import { isDenied, isGone } from '../proc/read.ts';
import { findLiveThread, readStat } from '../proc/stat.ts';
import { readStatus, type Status } from '../proc/status.ts';
import { findTarget, isAlive, type ProcessId, type Target } from '../proc/target.ts';
import { ProcessMemory } from './memory.ts';
import { findHold } from './module/status.ts';
import { findVdso, NoteSlot, neededPartOf } from './ptrace/parking/note.ts';
import { isPartOf, type SharedPart } from './shared/member.ts';

/** A process that waits for a restore. What it says outranks any record in the store. */
export interface Parked {
  /**
   * Only `dumped` lacks memory of its own. The other two are brief, unless dumptop is killed in them. All three need
   * the image: it has the threads' registers, and a restore that is called off frees the pages again.
   */
  readonly kind: 'parking' | 'dumped' | 'resuming';
  readonly engine: ImageHeader['engine'];
  /** Of the dump. */
  readonly id: string;
  /** How much of its own memory a restore puts back. */
  readonly missingBytes: number;
  /** It is partly dumped: a further dump could take more, and a restore reads only `neededPart`. */
  readonly isPartial?: boolean;
  readonly neededPart?: NeededPart;
  /** Where its shared memory went, and whether that is still out. */
  readonly sharedPart?: SharedPart;
}

/** `running`: no dump shows in it. `unknown`: this user may not look, so it may be dumped. */
export type ProcessState = Parked | { readonly kind: 'running' | 'ended' | 'unknown' };

const KIND_OF_PHASE = { parking: 'parking', freeing: 'dumped', resuming: 'resuming' } as const;
/** All but SIGKILL and SIGSTOP, under either engine. */
const PARKED_SIGNAL_MASK = 0xfffffffffffbfeffn;

export function isParked(state: ProcessState): state is Parked {
  return 'id' in state;
}

export function mayBeParked(state: ProcessState): boolean {
  return isParked(state) || state.kind === 'unknown';
}

/** Any user can see this of a parked thread, although a program may also block every signal by itself. */
export function looksParked(status: Pick<Status, 'blockedSignals'> | undefined): boolean {
  return status?.blockedSignals === PARKED_SIGNAL_MASK;
}

const partialOf = (neededPart?: NeededPart): Partial<Parked> | undefined =>
  neededPart && { isPartial: true, neededPart };

export function readState(process: ProcessId): ProcessState {
  const tid = findLiveThread(process.pid);
  if (tid === undefined) return { kind: 'ended' };
  const hold = findHold(process.pid);
  if (hold && hold.state !== 'held') {
    if (!isAlive(process)) return { kind: 'running' };
    const kind = hold.state === 'dumped' ? 'dumped' : 'resuming';
    return { kind, engine: 'module', id: hold.id, missingBytes: hold.memoryBytes, ...partialOf(hold.neededPart) };
  }
  try {
    using memory = new ProcessMemory(tid);
    const vdso = findVdso(tid);
    const note = vdso && new NoteSlot(memory, process, vdso).read();
    if (!note || note.phase === 'none') return { kind: 'running' };
    const { phase, id, pages, sharedPart } = note;
    const parts = { ...(sharedPart && { sharedPart }), ...partialOf(neededPartOf(note)) };
    return { kind: KIND_OF_PHASE[phase], engine: 'ptrace', id, missingBytes: pages * IMAGE_PAGE_BYTES, ...parts };
  } catch (error) {
    // The end of one thread is not the end of its process.
    if (isGone(error) || (error instanceof Failure && error.kind === 'not-found')) return { kind: 'running' };
    if (isDenied(error) || error instanceof Failure) return { kind: 'unknown' };
    throw error;
  }
}

/** Of whichever process has the PID now. One that /proc hides seems to have ended, so this allows no deletion. */
export function readStateOfPid(pid: number): ProcessState {
  const stat = readStat(pid);
  return stat ? readState(stat) : { kind: 'ended' };
}

/** Only where that is certain. */
export function readParked(process: ProcessId | number): Parked | undefined {
  const state = typeof process === 'number' ? readStateOfPid(process) : readState(process);
  return isParked(state) ? state : undefined;
}

export function isDumped(process: ProcessId | number): boolean {
  return readParked(process) !== undefined;
}

export interface ParkedProcess {
  readonly target: Target;
  readonly parked: Parked;
}

/** Every one that this user can see, with or without a record. It reads one file a process. */
export function listParked(): ParkedProcess[] {
  return listReadablePids().flatMap((pid) => {
    if (!looksParked(readStatus(findLiveThread(pid) ?? pid))) return [];
    try {
      const target = findTarget(pid);
      const parked = readParked(target);
      return parked ? [{ target, parked }] : [];
    } catch (error) {
      if (error instanceof Failure) return [];
      throw error;
    }
  });
}

/**
 * `dumped`: its process waits for it. `writing`: the dump is under way. `orphaned`: its process is gone.
 * `stale`: its process runs without it. `foreign`: it may be from another machine or container, so there is no telling.
 * `shared`: its process is gone, and others wait for the shared memory in it.
 */
export type DumpState = 'dumped' | 'writing' | 'orphaned' | 'stale' | 'foreign' | 'shared';

/** What can be seen at one PID. */
export interface Sighting {
  readonly state: ProcessState;
  /** The module's list can be hidden, and so can a note. The blocked signals of a parked thread can't. */
  readonly looksParked: boolean;
}

export interface Evidence {
  /** `here` is this kernel and this PID namespace, the only place where the dump's PIDs mean anything. */
  readonly madeIn: 'here' | 'earlier-boot' | 'elsewhere';
  /** Its dumptop lives, or one of its processes is held, and not all of those have ended. */
  readonly mayBeWriting: boolean;
  readonly owner: Sighting;
  /** A time namespace shifts start times, so one that differs does not show that the owner is another process. */
  readonly startsAlike: boolean;
  /** All whose shared memory is in the image. */
  readonly sharers: readonly Sighting[];
}

type Image = Pick<ImageHeader, 'id' | 'pid' | 'engine'>;

function judgeByOwner(image: Image, { owner: { state, looksParked }, startsAlike }: Evidence): DumpState {
  if (state.kind === 'ended') return 'orphaned';
  if (state.kind === 'unknown' || (state.kind === 'running' && looksParked)) return startsAlike ? 'dumped' : 'foreign';
  // A dump by one engine can hide one by the other.
  if (isParked(state) && state.engine !== image.engine && startsAlike) return 'foreign';
  return startsAlike ? 'stale' : 'orphaned';
}

function mayWaitForSharedPart(image: Image, { state, looksParked }: Sighting): boolean {
  if (isParked(state) && state.engine === 'ptrace') return isPartOf(state.sharedPart, image) && state.sharedPart.isOut;
  return state.kind !== 'ended' && looksParked;
}

/** Who needs an image. It is pure, and its verdict is what allows an image to be deleted or written over. */
export function judgeImage(image: Image, evidence: Evidence): DumpState {
  const { madeIn, owner, sharers, mayBeWriting } = evidence;
  // An id is random, so a process that bears it is the one, whatever else is said of its machine or its start.
  if (isParked(owner.state) && owner.state.id === image.id) return 'dumped';
  if (madeIn !== 'here') return madeIn === 'earlier-boot' ? 'orphaned' : 'foreign';
  const verdict = judgeByOwner(image, evidence);
  if (verdict !== 'dumped' && sharers.some((sharer) => mayWaitForSharedPart(image, sharer))) return 'shared';
  return mayBeWriting && isUnneeded(verdict) ? 'writing' : verdict;
}

export function isUnneeded(state: DumpState): boolean {
  return state === 'orphaned' || state === 'stale';
}
