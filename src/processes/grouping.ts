// Where one application ends and the next begins. The watcher's jobs and the view by application both come from here.
import { FIRST_PERSONAL_UID, sessionRole } from '../engine/session-roles.ts';
import { readCommandLine } from '../proc/cmdline.ts';
import { isStuckInExec } from '../proc/locked-files.ts';
import { readStat, type Stat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import type { CgroupPaths } from './cgroup-names.ts';
import { parentsFirst, type Relative } from './family.ts';
import { keyOf } from './process.ts';
import { type Membership, membershipOf, recallMembership } from './units.ts';

/** A `Process` is one. */
export interface Groupable extends Relative {
  readonly stat: Stat;
  readonly uid: number;
}

export interface Application<Member> {
  /** The same for as long as its cgroup, or its first process, is there. */
  readonly key: string;
  /** Only the screen makes `dumps`, for dumped processes that share a row. */
  readonly kind: 'program' | 'unit' | 'container' | 'slurm-job' | 'dumps';
  readonly name: string;
  /** The selector's `cgroup` that it lies in, if it is known by one. Other applications may lie there too. */
  readonly cgroup?: string;
  /** Parents come before their children. */
  readonly members: readonly Member[];
}

type Identity = Omit<Application<never>, 'members'>;

interface Placed extends Membership {
  readonly process: Groupable;
  /** The job, unit or container that it is part of. Without one, it is part of a program's family. */
  readonly whole?: Identity;
}

const SHELLS = /^((ba|da|a|z|k|mk|c|tc)?sh|fish|nu)$/;
/** They start a container's own programs, each in a session and as any user. */
const INITS = /^(systemd|init|tini|docker-init|dumb-init|supervisord|runsv|s6-supervise)$/;
/** They run other programs, and are no part of them. */
const STARTERS = /^(sudo|su|doas|runuser|time|timeout|flock|cron|crond|atd)$/;
/** Services that keep whatever was started through them, also once its parent has ended. */
const OPEN_SERVICES = /^(app-.*|sshd?(@.*)?|dropbear|slurmd|crond?|atd)\.service$|slurmstepd\.scope$/;

/** What exec in a new session or as another person starts is no part of its parent: a terminal's shell, or a kernel. */
function startsApart(parent: Groupable, { pid, uid, stat }: Groupable): boolean {
  return stat.hasExeced && (stat.session === pid || (uid !== parent.uid && uid >= FIRST_PERSONAL_UID));
}

/** Each person's part of a cgroup is an application of its own. */
function ownedBy({ uid }: Groupable, identity: Identity): Identity {
  return uid < FIRST_PERSONAL_UID ? identity : { ...identity, key: `${identity.key} of ${uid}` };
}

/** Without a cgroup for each job, Slurm shows the job in the title of the step's daemon: `slurmstepd: [12.batch]`. */
function findSlurmJob({ process, slurmJob }: Placed, parent: Placed | undefined): Identity | undefined {
  if (parent?.whole?.kind === 'slurm-job' && parent.slurmJob?.id === slurmJob?.id) return parent.whole;
  const title = !slurmJob && parent?.process.stat.name === 'slurmstepd' ? readCommandLine(parent.process.pid) : '';
  const id = slurmJob?.id ?? /\[(\d+)\./.exec(title)?.[1];
  if (id === undefined || process.stat.name === 'slurmstepd') return undefined;
  const name = `Slurm job ${id}`;
  return ownedBy(process, { key: slurmJob?.cgroup ?? name, kind: 'slurm-job', name, cgroup: slurmJob?.cgroup });
}

function findUnit({ process, unit }: Placed, parent: Placed | undefined): Identity | undefined {
  const { stat } = process;
  if (!unit || (unit.kind === 'unit' && (OPEN_SERVICES.test(unit.name) || sessionRole(stat.name)))) return undefined;
  if (parent?.unit?.key === unit.key) {
    return INITS.test(parent.process.stat.name) || !startsApart(parent.process, process) ? parent.whole : undefined;
  }
  // It was started in one of the service's terminals, by a parent that has ended.
  return stat.hasTerminal && unit.name.endsWith('.service') ? undefined : ownedBy(process, unit);
}

/** These processes and all their ancestors, which a caller that sees only some processes may have left out. */
function withAncestors(processes: readonly Groupable[]): Groupable[] {
  const all = new Map(processes.map((process) => [process.pid, process]));
  for (const { ppid: pid } of all.values()) {
    const stat = pid > 0 && !all.has(pid) && !isStuckInExec(pid) ? readStat(pid) : undefined;
    if (stat) all.set(pid, { pid, ppid: stat.ppid, stat, uid: readStatus(pid)?.uid ?? 0 });
  }
  return [...all.values()];
}

/** By PID. */
function place(processes: readonly Groupable[], membership: (process: Groupable) => Membership): Map<number, Placed> {
  const placed = new Map<number, Placed>();
  for (const process of parentsFirst(withAncestors(processes))) {
    const own = { process, ...membership(process) };
    const parent = placed.get(process.ppid);
    placed.set(process.pid, { ...own, whole: findSlurmJob(own, parent) ?? findUnit(own, parent) });
  }
  return placed;
}

/** A fork that has not called exec has its parent's stack, whatever it calls itself. */
export function isSameProgram(parent: Stat, child: Stat): boolean {
  return parent.name === child.name || (child.stackStart !== 0 && child.stackStart === parent.stackStart);
}

function joinsFamily(parent: Groupable, child: Groupable, isParentFirst: boolean): boolean {
  const { name } = parent.stat;
  if (parent.pid === 1 || INITS.test(name) || STARTERS.test(name) || sessionRole(name)) return false;
  // A shell that a program has started works for that program.
  if (isParentFirst && SHELLS.test(name)) return false;
  return !startsApart(parent, child) && (child.stat.session !== child.pid || isSameProgram(parent.stat, child.stat));
}

/**
 * Puts each process into one application: its Slurm job, else its container or service, else the family of its program.
 * Whatever dumptop itself runs in is parted into its programs. Kernel threads are left out.
 * `pathsOf` stands in for /proc/PID/cgroup.
 */
export function groupApplications<Member extends Groupable>(
  processes: readonly Member[],
  pathsOf?: (process: Groupable) => CgroupPaths,
): Array<Application<Member>> {
  const members = parentsFirst(processes.filter(({ stat }) => !stat.isKernelThread));
  const placed = place(members, pathsOf ? (process) => membershipOf(pathsOf(process)) : recallMembership);
  const ancestry = place(readSelf(), recallMembership);
  const around = new Set([...ancestry.values()].flatMap(({ whole }) => (whole ? (whole.cgroup ?? whole.name) : [])));
  const applications = new Map<string, Identity & { members: Member[] }>();
  const grouped = new Map<number, { member: Member; application: Application<Member> }>();
  const identify = (member: Member): Identity => {
    const whole = placed.get(member.pid)?.whole;
    if (whole && !around.has(whole.cgroup ?? whole.name)) return whole;
    const parent = ancestry.has(member.ppid) ? undefined : grouped.get(member.ppid);
    const isParentFirst = parent?.application.members[0]?.pid === member.ppid;
    const joins = parent?.application.kind === 'program' && joinsFamily(parent.member, member, isParentFirst);
    return joins
      ? parent.application
      : { key: `program ${keyOf(member.stat)}`, kind: 'program', name: member.stat.name };
  };
  for (const member of members) {
    const identity = identify(member);
    const application = applications.get(identity.key) ?? { ...identity, members: [] };
    application.members.push(member);
    applications.set(application.key, application);
    grouped.set(member.pid, { member, application });
  }
  return [...applications.values()];
}

function readSelf(): Groupable[] {
  const stat = readStat(process.pid);
  return stat ? [{ pid: stat.pid, ppid: stat.ppid, stat, uid: process.getuid?.() ?? 0 }] : [];
}
