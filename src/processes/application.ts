// The application that the user names: a program's family, or all that is in a cgroup, a unit or a container.
import { Failure } from '../errors.ts';
import { listReadablePids } from '../proc/locked-files.ts';
import { findLiveThread, readStat, type Stat } from '../proc/stat.ts';
import { type Cgroup, isWithin } from './cgroup-names.ts';
import { Families, parentsFirst } from './family.ts';
import { findCgroup, findContainer, findUnit } from './find-cgroup.ts';
import { findProgram } from './find-program.ts';
import { keyOf } from './process.ts';
import { readPaths } from './units.ts';

/** Exactly one of these names an application. */
export interface ApplicationSelector {
  /** A program's name: the processes that have it, and their descendants. */
  readonly name?: string;
  /** A cgroup's folder, or its path as /proc/PID/cgroup spells it. The cgroups below it count too. */
  readonly cgroup?: string;
  /** A unit of systemd. Without a suffix, it is a service or else a scope. */
  readonly unit?: string;
  /** A container's id, or the start of it. */
  readonly container?: string;
}

/** The PIDs that an application has right now, parents before their children. */
export type ListMembers = () => number[];

/** Those with memory of their own, less dumptop and what it has started. */
function readCandidates(): Stat[] {
  const all = listReadablePids().flatMap((pid) => readStat(pid) ?? []);
  const own = new Set([process.pid, ...new Families(all).descendantsOf([process.pid]).map(({ pid }) => pid)]);
  return all.filter((stat) => !own.has(stat.pid) && !stat.isKernelThread && findLiveThread(stat.pid) !== undefined);
}

/** A member stays one when its parent ends. */
function followFamily(head: Stat): ListMembers {
  const known = new Set([keyOf(head)]);
  return () => {
    const all = readCandidates();
    const stayed = all.filter((stat) => known.has(keyOf(stat)));
    const members = parentsFirst([...stayed, ...new Families(all).descendantsOf(stayed.map(({ pid }) => pid))]);
    for (const member of members) known.add(keyOf(member));
    return members.map(({ pid }) => pid);
  };
}

function followCgroup(cgroup: Cgroup): ListMembers {
  return () => parentsFirst(readCandidates().filter((stat) => isWithin(readPaths(stat), cgroup))).map(({ pid }) => pid);
}

/**
 * Throws unless exactly one application answers to the selector. Of several programs with one name, `isWanted` leaves
 * those that have such a member.
 */
export function findApplication(selector: ApplicationSelector, isWanted?: (member: Stat) => boolean): ListMembers {
  const { name, cgroup, unit, container } = selector;
  if ([name, cgroup, unit, container].filter((one) => one !== undefined).length !== 1) {
    throw new Failure('usage', "expected only one of a program's name, --cgroup, --unit and --container");
  }
  const all = readCandidates();
  if (name !== undefined) return followFamily(findProgram(name, all, isWanted));
  const paths = all.map(readPaths);
  if (cgroup !== undefined) return followCgroup(findCgroup(cgroup, paths));
  return followCgroup(unit === undefined ? findContainer(container ?? '', paths) : findUnit(unit, paths));
}
