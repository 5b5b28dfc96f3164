// Who descends from whom. There is no recursion: a chain of forks can be thousands deep.
import { listPids } from '../proc/read.ts';
import { readStat } from '../proc/stat.ts';

export interface Relative {
  readonly pid: number;
  readonly ppid: number;
}

/** The family ties among some processes. */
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
  const all = listPids().flatMap((pid) => readStat(pid) ?? []);
  return new Families(all).descendantsOf(roots).map(({ pid }) => pid);
}
