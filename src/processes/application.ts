// An application is a set of processes that is dumped and restored as one: a program's family, a unit or a container.
// `findApplication` gives the one that the user names, and `groupApplications` parts all processes into applications.
import { sessionRole } from '../engine/refusals.ts';
import { Failure } from '../errors.ts';
import { readCgroups } from '../proc/cgroup.ts';
import { listPids } from '../proc/read.ts';
import { findLiveThread, readStat, type Stat } from '../proc/stat.ts';
import { type Cgroup, type CgroupPaths, isWithin } from './cgroup-names.ts';
import { Families, parentsFirst, type Relative } from './family.ts';
import { findCgroup, findContainer, findUnit } from './find-cgroup.ts';
import { findProgram } from './find-program.ts';
import { keyOf } from './process.ts';
import { identifyCgroup, readPaths, recallUnit } from './units.ts';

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
  const all = listPids().flatMap((pid) => readStat(pid) ?? []);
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

/** A `Process` is one. */
export interface Groupable extends Relative {
  readonly stat: Stat;
}

export interface Application<Member> {
  /** The same for as long as its cgroup, or its first process, is there. */
  readonly key: string;
  readonly kind: 'program' | 'unit' | 'container';
  readonly name: string;
  /** For a unit or a container: the selector's `cgroup` that names it. */
  readonly cgroup?: string;
  /** Parents come before their children. */
  readonly members: readonly Member[];
}

type Identity = Omit<Application<never>, 'members'>;

const SHELLS = /^((ba|da|a|z|k|mk|c|tc)?sh|fish|nu)$/;
/** They run other programs, and are no part of them. */
const STARTERS =
  /^(sudo|su|doas|runuser|time|timeout|flock|cron|crond|atd|init|tini|dumb-init|supervisord|runsv|s6-supervise)$/;

function listOwnAncestry(): Set<number> {
  const pids = new Set<number>();
  for (let pid = process.pid; pid > 0 && !pids.has(pid); pid = readStat(pid)?.ppid ?? 0) pids.add(pid);
  return pids;
}

/** A unit or a container that dumptop runs in, or a unit that people log in through, is parted into its programs. */
function findCgroupIdentities<Member extends Groupable>(
  members: readonly Member[],
  identify: (member: Member) => Identity | undefined,
): Map<Member, Identity | undefined> {
  const identities = new Map(members.map((member) => [member, identify(member)]));
  const open = new Set([identifyCgroup(readCgroups('self'))?.key]);
  for (const [{ stat }, identity] of identities) {
    if (identity?.kind === 'unit' && sessionRole(stat.name)) open.add(identity.key);
  }
  for (const [member, identity] of identities) if (open.has(identity?.key)) identities.set(member, undefined);
  return identities;
}

/** A fork that has not called exec has its parent's stack, whatever it calls itself. */
function isSameProgram(parent: Stat, child: Stat): boolean {
  return parent.name === child.name || (child.stackStart !== 0 && child.stackStart === parent.stackStart);
}

function belongsToParent(parent: Stat, child: Stat, isParentFirst: boolean): boolean {
  if (parent.pid === 1 || STARTERS.test(parent.name) || sessionRole(parent.name)) return false;
  // A shell that a program has started works for that program.
  if (isParentFirst && SHELLS.test(parent.name)) return false;
  return child.session !== child.pid || isSameProgram(parent, child);
}

/**
 * Puts each process into one application: its container, else its service, else the family of its program. A family
 * ends at a shell or the like, and where another program starts a session of its own. Kernel threads are left out.
 * `pathsOf` stands in for /proc/PID/cgroup.
 */
export function groupApplications<Member extends Groupable>(
  processes: readonly Member[],
  pathsOf?: (member: Member) => CgroupPaths,
): Array<Application<Member>> {
  const members = parentsFirst(processes.filter(({ stat }) => !stat.isKernelThread));
  const identities = findCgroupIdentities(members, pathsOf ? (member) => identifyCgroup(pathsOf(member)) : recallUnit);
  const ancestry = listOwnAncestry();
  const applications = new Map<string, Identity & { members: Member[] }>();
  const placed = new Map<number, { stat: Stat; application: Application<Member> }>();
  const identifyProgram = ({ stat }: Member): Identity => {
    const parent = ancestry.has(stat.ppid) ? undefined : placed.get(stat.ppid);
    const isParentFirst = parent?.application.members[0]?.pid === stat.ppid;
    const joins = parent?.application.kind === 'program' && belongsToParent(parent.stat, stat, isParentFirst);
    return joins ? parent.application : { key: `program ${keyOf(stat)}`, kind: 'program', name: stat.name };
  };
  for (const member of members) {
    const identity = identities.get(member) ?? identifyProgram(member);
    const application = applications.get(identity.key) ?? { ...identity, members: [] };
    application.members.push(member);
    applications.set(application.key, application);
    placed.set(member.pid, { stat: member.stat, application });
  }
  return [...applications.values()];
}
