// Who descends from whom. There is no recursion: a chain of forks can be thousands deep.
import { listReadablePids } from '../proc/locked-files.ts';
import { readStat } from '../proc/stat.ts';
import { surveyProcesses } from '../proc/survey.ts';

export interface Relative {
  readonly pid: number;
  readonly ppid: number;
}

/** Who descends from whom, among some processes. */
export class Families<Member extends Relative> {
  /** Those whose parents are not among them. */
  readonly roots: readonly Member[];
  private readonly children = new Map<number, Member[]>();

  constructor(members: readonly Member[]) {
    const pids = new Set(members.map(({ pid }) => pid));
    this.roots = members.filter(({ ppid }) => !pids.has(ppid));
    for (const member of members) {
      if (!this.children.get(member.ppid)?.push(member)) this.children.set(member.ppid, [member]);
    }
  }

  childrenOf(pid: number): readonly Member[] {
    return this.children.get(pid) ?? [];
  }

  /** Parents come before their children. None of `pids` is among them. */
  descendantsOf(pids: readonly number[]): Member[] {
    const seen = new Set(pids);
    const descendants: Member[] = [];
    for (const pid of seen) {
      for (const child of this.childrenOf(pid)) {
        if (!seen.has(child.pid)) descendants.push(child);
        seen.add(child.pid);
      }
    }
    return descendants;
  }
}

/** These processes, and then their descendants among `all`. */
export function withDescendants<Member extends Relative>(roots: readonly Member[], all: readonly Member[]): Member[] {
  return [...roots, ...new Families(all).descendantsOf(roots.map(({ pid }) => pid))];
}

export function parentsFirst<Member extends Relative>(members: readonly Member[]): Member[] {
  const families = new Families(members);
  return [...families.roots, ...families.descendantsOf(families.roots.map(({ pid }) => pid))];
}

/** The descendants that these processes have right now, parents before their children. */
export function listDescendants(roots: readonly number[]): number[] {
  const all = listReadablePids().flatMap((pid) => readStat(pid) ?? []);
  return new Families(all).descendantsOf(roots).map(({ pid }) => pid);
}

/** The same for a command that asks again and again. Some may have ended, or lost their parents, since it first did. */
export function surveyDescendants(roots: readonly number[]): number[] {
  const { stats, newPids } = surveyProcesses();
  const isNew = new Set(newPids);
  const old = [...stats.values()].filter(({ pid }) => !isNew.has(pid));
  // The PID of a parent that has ended may be another's by now.
  const isSure = ({ ppid }: Relative): boolean => ppid === 0 || (stats.has(ppid) && !isNew.has(ppid));
  const all = [
    ...old.flatMap((stat) => (isSure(stat) ? stat : (readStat(stat.pid) ?? []))),
    ...newPids.flatMap((pid) => readStat(pid) ?? []),
  ];
  return new Families(all).descendantsOf(roots).map(({ pid }) => pid);
}

/** For each of `pids` that descends from any of `among`, the nearest of those. It reads each ancestor once. */
export function findNearestAncestors(pids: readonly number[], among: ReadonlySet<number>): Map<number, number> {
  const known = new Map<number, number>();
  for (const pid of pids) {
    const line = new Set<number>();
    let at = pid;
    while (at > 0 && !known.has(at) && !line.has(at) && (at === pid || !among.has(at))) {
      line.add(at);
      at = readStat(at)?.ppid ?? 0;
    }
    const nearest = at !== pid && among.has(at) ? at : (known.get(at) ?? 0);
    for (const one of line) known.set(one, nearest);
  }
  return new Map(pids.map((pid) => [pid, known.get(pid) ?? 0] as const).filter(([, nearest]) => nearest > 0));
}

/** How many generations of these processes lie below each. One with no descendant among them is left out. */
export function countGenerationsBelow(pids: readonly number[]): Map<number, number> {
  const ancestors = findNearestAncestors(pids.length > 1 ? pids : [], new Set(pids));
  const counts = new Map<number, number>();
  for (const { pid, ppid } of parentsFirst(pids.map((pid) => ({ pid, ppid: ancestors.get(pid) ?? 0 }))).reverse()) {
    if (ppid > 0) counts.set(ppid, Math.max(counts.get(ppid) ?? 0, (counts.get(pid) ?? 0) + 1));
  }
  return counts;
}
