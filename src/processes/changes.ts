// Who grew: follows the size of each process, and adds the changes up by application.
import { looksParked } from '../engine/state.ts';
import { changeOfAll } from './footprint.ts';
import { type Application, groupApplications, isSameProgram } from './grouping.ts';
import type { Process } from './process.ts';
import { NOTABLE_BYTES, SizeHistory, SizeTrack } from './size-history.ts';
import type { ProcessTable } from './table.ts';
import { titleOfApplication } from './titles.ts';

type Table = Pick<ProcessTable, 'processes' | 'find'>;

/** An application, with those of its processes that have ever been of a notable size. */
interface Group {
  readonly track: SizeTrack;
  /** With only its first process, which may be too small to be a member. */
  readonly application: Application<Process>;
  members: Process[];
  bytes: number;
  /** What the processes that have ended had at the starting point. */
  endedBytes: number;
}

interface Followed {
  /** Its size is not known to be a change: it was there before the screen, or has been dumped since it was first seen. */
  isOld: boolean;
  isMember: boolean;
  /** The parent whose memory it was forked with. */
  readonly forkedFrom: number | undefined;
}

function sizeOf(members: readonly Process[]): number {
  let [privateBytes, sharedBytes] = [0, 0];
  for (const { footprint } of members) {
    privateBytes += footprint.privateBytes;
    sharedBytes = Math.max(sharedBytes, footprint.sharedBytes);
  }
  return privateBytes + sharedBytes;
}

/** Grouping every process would cost more than the rest of a refresh, and a process's application follows from its ancestors. */
function groupWithAncestors(processes: Iterable<Process>, table: Table): Array<Application<Process>> {
  const all = new Set(processes);
  for (const { ppid } of all) {
    const parent = table.find(ppid);
    if (parent) all.add(parent);
  }
  return all.size > 0 ? groupApplications([...all]) : [];
}

function isLive(process: Process, table: Table): boolean {
  return table.find(process.pid) === process && !process.hasEnded;
}

export class Changes {
  readonly history = new SizeHistory();
  private readonly groups = new Map<string, Group>();
  private readonly followed = new WeakMap<Process, Followed>();
  private refreshedAt: number | undefined;

  /** Takes the samples of the table's latest refresh. `at` is the time in the history. */
  refresh(table: Table, at: number): void {
    const since = this.refreshedAt ?? Number.NEGATIVE_INFINITY;
    /** With whether each is old. */
    const joining = new Map<Process, boolean>();
    for (const process of table.processes) {
      if (process.sampledAt > since && !process.isKernelThread) this.follow(process, table, joining);
    }
    this.refreshedAt = performance.now();
    for (const application of groupWithAncestors(joining.keys(), table)) this.join(application, joining);
    for (const group of this.groups.values()) this.addUp(group, table, at);
  }

  /** Since the starting point, and with what its ended processes have given back. */
  of({ key, members }: Application<Process>): number {
    return changeOfAll(members.map(({ footprint }) => footprint)) - (this.groups.get(key)?.endedBytes ?? 0);
  }

  /** Makes now the starting point of CHANGE. The history stays. */
  startAnew(processes: readonly Process[]): void {
    for (const { footprint } of processes) footprint.startAnew();
    for (const group of this.groups.values()) group.endedBytes = 0;
  }

  private follow(process: Process, table: Table, joining: Map<Process, boolean>): void {
    const { footprint } = process;
    const followed = this.followed.get(process) ?? this.meet(process, table);
    // The mask also shows a dump that this user may not look into.
    const isParked = process.isDumped || looksParked(process);
    if (process.stat.hasExeced || process.ppid !== followed.forkedFrom) footprint.inheritedBytes = 0;
    footprint.update(process, isParked);
    if (followed.isOld) footprint.startAnew();
    if (followed.isOld && isParked) return;
    if (!followed.isMember && footprint.bytes >= NOTABLE_BYTES) {
      joining.set(process, followed.isOld);
      followed.isMember = true;
    }
    followed.isOld = false;
  }

  private meet(process: Process, table: Table): Followed {
    const isOld = this.refreshedAt === undefined || process.isDumped;
    const parent = isOld || process.stat.hasExeced ? undefined : table.find(process.ppid);
    const isFork = parent !== undefined && isSameProgram(parent.stat, process.stat);
    if (isFork) process.footprint.inheritedBytes = Math.min(process.anonBytes, parent.anonBytes) + process.swapBytes;
    const followed = { isOld, isMember: false, forkedFrom: isFork ? parent.pid : undefined };
    this.followed.set(process, followed);
    return followed;
  }

  private join(application: Application<Process>, joining: ReadonlyMap<Process, boolean>): void {
    const members = application.members.filter((process) => joining.has(process));
    if (members.length === 0) return;
    const group = this.groups.get(application.key) ?? this.open(application);
    const bytes = sizeOf(group.members);
    group.members = group.members.concat(members.filter((process) => joining.get(process)));
    group.bytes += sizeOf(group.members) - bytes;
    group.members = group.members.concat(members.filter((process) => !joining.get(process)));
  }

  private open(whole: Application<Process>): Group {
    const application = { ...whole, members: whole.members.slice(0, 1) };
    const group = { track: new SizeTrack(), application, members: [], bytes: 0, endedBytes: 0 };
    // An ended process has no command line to be named by.
    group.track.name = titleOfApplication(application);
    group.track.pid = application.members[0]?.pid ?? 0;
    this.groups.set(application.key, group);
    return group;
  }

  private addUp(group: Group, table: Table, at: number): void {
    const { track, application } = group;
    if (!group.members.every((process) => isLive(process, table))) {
      for (const process of group.members)
        if (!isLive(process, table)) group.endedBytes += process.footprint.privateAtStart;
      group.members = group.members.filter((process) => isLive(process, table));
    }
    const first = application.members[0] as Process;
    const bytes = sizeOf(group.members);
    const isNotable = bytes !== group.bytes && this.history.add(track, bytes - group.bytes, at);
    group.bytes = bytes;
    // It may have become another program by exec.
    if (isNotable && isLive(first, table)) track.name = titleOfApplication(application);
    if (group.members.length > 0 || isLive(first, table)) return;
    track.endedAt = at;
    this.groups.delete(application.key);
  }
}
