// Who else can reach some shared memory, from a look at every process.
import { readdirSync, readlinkSync } from 'node:fs';
import { isStuckInExec, withLimitedWaits } from '../../proc/locked-files.ts';
import { field, isDenied, listPids, readText, StuckProcess, unlessGone } from '../../proc/read.ts';
import { findLiveThread, isInFamilyOf, readStat, type Stat } from '../../proc/stat.ts';
import { nameOf } from '../../text/names.ts';
import type { OpenFile } from '../hazards/subject.ts';
import { listFilesOf, readHoldings } from './holdings.ts';
import { awaitDelivery, listFilesInFlight } from './in-flight.ts';
import { type SharedObject, sharesSegmentIds } from './objects.ts';
import { mayName, readRingFiles } from './ring-files.ts';

export interface Holder {
  readonly pid: number;
  readonly name: string;
}

/** PROC_PID_INIT_INO */
const FIRST_PID_NAMESPACE = 'pid:[4026531836]';
const MAX_PASSES = 20;
const MAX_LOOKS = 4;

/** Whether /proc lists every process of the machine. */
export function listsAllProcesses(): boolean {
  return unlessGone(() => readlinkSync('/proc/self/ns/pid')) === FIRST_PID_NAMESPACE && readStat(1) !== undefined;
}

export const travelsAsDescriptor = ({ kind }: SharedObject): boolean => kind === 'memfd' || kind === 'file';
/** The size of its program's code, which fork keeps, and anyone may read. */
const codeSizeOf = (pid: number): string | undefined =>
  field(readText(`/proc/${findLiveThread(pid) ?? pid}/status`) ?? '', 'VmExe');

/**
 * A sandbox may close its PID 1 even to root. Of the inits, systemd takes descriptors from its services. What another
 * one passes down is a log or a setting, and not memory that a program maps as shared.
 */
function isBystandingInit({ pid, name }: Stat, { holdings }: SharedObject): boolean {
  return (
    pid === 1 && name !== 'systemd' && process.geteuid?.() === 0 && holdings.some(({ mappings }) => mappings.length > 0)
  );
}

/** Whether a process goes back to another start of the same program than `origin`. An orphan may have any parent. */
function hasOtherOrigin(stat: Stat, origin: Stat): boolean {
  if (stat.hasExeced || stat.startTicks < origin.startTicks) return true;
  let own: Stat | undefined = stat;
  while (own && !own.hasExeced) own = readStat(own.ppid);
  if (!own || codeSizeOf(own.pid) !== codeSizeOf(origin.pid)) return false;
  return !isInFamilyOf(own.pid, origin.pid) && !isInFamilyOf(origin.pid, own.pid);
}

type HoldersByKey = Map<string, Map<number, Holder>>;

function add(holders: HoldersByKey, key: string, { pid, name }: Stat): void {
  holders.set(key, (holders.get(key) ?? new Map()).set(pid, { pid, name }));
}

export class Outsiders {
  private readonly holders: HoldersByKey = new Map();
  /** Those to whom a descriptor is on its way. A restore could not find it there, so members count too. */
  private readonly receivers: HoldersByKey = new Map();
  /** This user may not look into them. */
  private readonly closed: Stat[] = [];
  /** Each may stand for any file at all. */
  private readonly doubts: string[] = [];
  /** Rings and loop devices show the name of a file that they keep, and no more. */
  private readonly mentions: Array<{ by: string; text: string }> = [];
  private readonly sockets = new Set<string>();
  private readonly devices: ReadonlySet<string>;
  private readonly needsDescriptors: boolean;
  /** False if nothing can be said of any object. */
  isComplete = true;
  /** Sockets on which descriptors wait that could not be seen. */
  readonly unseenQueues: OpenFile[] = [];

  constructor(
    objects: readonly SharedObject[],
    private readonly members: ReadonlySet<number>,
  ) {
    this.devices = new Set(objects.map(({ device }) => device));
    this.needsDescriptors = objects.some(travelsAsDescriptor);
    // A holder may fork and end while the others are looked at.
    const seen = new Set([process.pid]);
    for (let pass = 0, pids = listPids(); pids.length > 0; pids = listPids().filter((pid) => !seen.has(pid))) {
      this.isComplete &&= ++pass <= MAX_PASSES;
      if (!this.isComplete) break;
      for (const pid of pids) if (!seen.has(pid) && seen.add(pid)) this.lookAt(pid);
    }
    if (this.needsDescriptors) this.lookAtLoopDevices();
  }

  holdersOf({ key, holdings }: SharedObject): Holder[] {
    const holders = new Map(this.holders.get(key));
    for (const { pid } of holdings) holders.delete(pid);
    for (const [pid, receiver] of this.receivers.get(key) ?? []) holders.set(pid, receiver);
    return [...holders.values()];
  }

  /** Something that may have it, although no process was seen to. */
  findKeeper(object: SharedObject): string | undefined {
    if (!travelsAsDescriptor(object)) return undefined;
    return this.doubts[0] ?? this.mentions.find(({ text }) => mayName(text, object.path))?.by;
  }

  /** Whether a process that could not be looked into may have it. A segment counts its own mappings instead. */
  mayBeHidden(object: SharedObject): boolean {
    if (readStat(1) === undefined) return true;
    if (travelsAsDescriptor(object))
      return !listsAllProcesses() || this.closed.some((stat) => !isBystandingInit(stat, object));
    // Anonymous memory is only in forks that have not called exec since. They all go back to one process that has.
    const origin = object.holdings.map(({ pid }) => readStat(pid)).find((stat) => stat?.hasExeced);
    if (!origin && !listsAllProcesses()) return true;
    const codeSize = codeSizeOf(object.holdings[0]?.pid ?? 0);
    return this.closed.some((stat) => codeSizeOf(stat.pid) === codeSize && !(origin && hasOtherOrigin(stat, origin)));
  }

  private lookAt(pid: number): void {
    if (!this.members.has(pid) && isStuckInExec(pid)) {
      this.isComplete = false;
      return;
    }
    const stat = readStat(pid);
    const tid = stat && !stat.isKernelThread ? findLiveThread(pid) : undefined;
    if (!stat || tid === undefined) return;
    try {
      const open = listFilesOf(pid, tid);
      if (this.needsDescriptors) for (const link of open) this.lookInto(stat, link);
      if (this.members.has(pid)) return;
      for (const { id } of withLimitedWaits(() => readHoldings(pid, tid, open, this.devices))) {
        if (id.kind !== 'segment' || sharesSegmentIds(tid)) add(this.holders, id.key, stat);
      }
    } catch (error) {
      if (error instanceof StuckProcess) this.doubts.push(`${nameOf(stat)}, which is stuck,`);
      else if (!isDenied(error)) throw error;
      if (this.members.has(pid)) this.isComplete = false;
      // The files of a process that is ending belong to root.
      if (codeSizeOf(pid) !== undefined) this.closed.push(stat);
    }
  }

  private lookInto(stat: Stat, open: OpenFile): void {
    const { tid, fd, name } = open;
    const readInfo = (): string => readText(`/proc/${tid}/fdinfo/${fd}`) ?? '';
    if (name === 'anon_inode:[io_uring]') {
      const by = `an io_uring of ${nameOf(stat)}`;
      const files = readRingFiles(tid, fd);
      if (files) for (const text of new Set(files)) this.mentions.push({ by, text });
      else this.doubts.push(by);
    }
    if (name.includes('dmabuf') && field(readInfo(), 'exp_name') === 'udmabuf')
      this.doubts.push(`a graphics buffer of ${nameOf(stat)}`);
    if (!name.startsWith('socket:') || this.sockets.has(name)) return;
    this.sockets.add(name);
    const files = listFilesInFlight(stat.pid, open);
    if (files === 'unknown') {
      this.doubts.push(`a descriptor on its way to ${nameOf(stat)}`);
      this.unseenQueues.push(open);
    } else for (const key of files) add(this.receivers, key, stat);
  }

  private lookAtLoopDevices(): void {
    for (const device of unlessGone(() => readdirSync('/sys/block')) ?? []) {
      const text = readText(`/sys/block/${device}/loop/backing_file`);
      if (text) this.mentions.push({ by: `/dev/${device}`, text });
    }
  }
}

/** Programs such as tmux pass descriptors all the time. Any reader may have got them, so all are looked at again. */
export function findOutsiders(objects: readonly SharedObject[], members: ReadonlySet<number>): Outsiders {
  for (let look = 1; ; look++) {
    const outsiders = new Outsiders(objects, members);
    const { unseenQueues } = outsiders;
    if (unseenQueues.length === 0 || look === MAX_LOOKS || !awaitDelivery(unseenQueues)) return outsiders;
  }
}
