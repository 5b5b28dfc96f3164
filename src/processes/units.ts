// Which container or unit of systemd a process is in, and which job of Slurm's.
import { readCgroups } from '../proc/cgroup.ts';
import { findLiveThread, isLive, type Stat } from '../proc/stat.ts';
import { lazily } from '../sys/libc.ts';
import { type CgroupPaths, containersOf, slurmJobOf, spellCgroup, unitsOf } from './cgroup-names.ts';

export interface Unit {
  readonly key: string;
  readonly kind: 'unit' | 'container';
  /** A unit's name, or a container's short id. */
  readonly name: string;
  /** As `--cgroup` takes it. */
  readonly cgroup: string;
}

/** What a process's cgroups say of it. */
export interface Membership {
  readonly unit?: Unit;
  readonly slurmJob?: { readonly id: string; readonly cgroup: string };
}

interface Member {
  readonly stat: Stat;
}

const SHORT_ID = /^([0-9a-f]{12})[0-9a-f]{52}$/;
/** Units that hold whatever a user starts. */
const OPEN_UNITS = /^(init\.scope|user@.*|(session|vte-spawn|tmux-spawn|app)-.*\.scope|.*\.slice)$/;

/** Under cgroup v1, a main thread that has ended seems to be in the root. */
export function readPaths(stat: Stat): CgroupPaths {
  const { pid } = stat;
  return readCgroups(isLive(stat) ? pid : (findLiveThread(pid) ?? pid));
}

function identifyCgroup(paths: CgroupPaths): Unit | undefined {
  const [container] = containersOf(paths);
  const found = container ?? unitsOf(paths).at(-1);
  if (!found || (!container && OPEN_UNITS.test(found.name))) return undefined;
  const cgroup = spellCgroup(found);
  return { key: cgroup, kind: container ? 'container' : 'unit', name: found.name.replace(SHORT_ID, '$1'), cgroup };
}

export function membershipOf(paths: CgroupPaths): Membership {
  const job = slurmJobOf(paths);
  return { unit: identifyCgroup(paths), slurmJob: job && { id: job.name, cgroup: spellCgroup(job) } };
}

const CGROUP_LIFE_MS = 30_000;
/** A process is mostly moved to its cgroup just after it starts. */
const YOUNG_MS = 3000;
const readings = new WeakMap<Member, { firstAt: number; at: number; membership: Membership }>();

/** It reads /proc only now and then for an object that it has seen before. */
export function recallMembership(member: Member): Membership {
  const now = performance.now();
  const last = readings.get(member);
  if (last && last.at - last.firstAt > YOUNG_MS && now - last.at < CGROUP_LIFE_MS) return last.membership;
  const membership = membershipOf(readPaths(member.stat));
  readings.set(member, { firstAt: last?.firstAt ?? now, at: now, membership });
  return membership;
}

/** Fills in their units, and returns whether any has changed. */
export function readUnits(members: ReadonlyArray<Member & { unit?: Unit }>): boolean {
  let hasChanged = false;
  for (const member of members) {
    const unit = member.stat.isKernelThread ? undefined : recallMembership(member).unit;
    hasChanged ||= unit?.key !== member.unit?.key;
    member.unit = unit;
  }
  return hasChanged;
}

const ownKey = lazily(() => identifyCgroup(readCgroups('self'))?.key ?? '');

/** Whether it is a unit other than the one that dumptop runs in. With no such unit, a column of them says nothing. */
export function isElsewhere(unit: Unit | undefined): boolean {
  return unit !== undefined && unit.key !== ownKey();
}
