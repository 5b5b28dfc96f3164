// What the path of a cgroup says: which unit it is, or which container. All of it is pure.
import { join } from 'node:path';
import type { Mount } from '../proc/mounts.ts';

/** A process's path in each hierarchy, as `parseCgroups` gives them. */
export type CgroupPaths = ReadonlyMap<string, string>;

export interface Cgroup {
  /** One of its hierarchy's controllers, or '' for cgroup v2. */
  readonly controller: string;
  readonly path: string;
}

export interface NamedCgroup extends Cgroup {
  /** A unit's name, or a container's id. */
  readonly name: string;
}

/** Where there are several hierarchies, these are the likeliest to hold every process of a unit or a container. */
const FIRST_CONTROLLERS = ['', 'name=systemd', 'memory', 'pids', 'freezer'];

/** Each gives the id from one part of a path. The monitors, as in `libpod-conmon-ID.scope`, are no containers. */
const CONTAINER_PARTS = [
  /^(?:(?:docker|libpod|libpod-payload|crio|cri-containerd|containerd|nerdctl)-)?([0-9a-f]{64})(?:\.scope)?$/,
  /^(?:docker|libpod|crio|cri-containerd|nerdctl)-([0-9a-f]{12,})\.scope$/,
  /^(?:runc|crun)-(.+)\.scope$/,
  /^[^:]+\.slice:[\w-]+:(.+)$/,
  /^lxc\.payload\.(.+)$/,
  // libvirt registers its virtual machines in the same way.
  /^machine-(?!qemu\\x2d)(.+)\.scope$/,
  /^systemd-nspawn@(.+)\.service$/,
];
/** Every cgroup right under one of these is a container, whatever its name. */
const CONTAINER_PARENTS = ['/docker', '/lxc', '/lxc.payload'];

/** Under cgroup v2, where a newer Slurm may name a job's folder by another id than its number, and under v1. */
const SLURM_JOB = /^(.*slurmstepd\.scope\/(?:job_(\d+)|(s[0-9A-Z]{13}))|.*\/slurm[^/]*\/uid_\d+\/job_(\d+))(?:\/|$)/;

const UNIT_PART = /^_?(.+\.(?:service|scope|slice|socket|mount|swap))$/;

export function hasUnitSuffix(name: string): boolean {
  return UNIT_PART.test(name);
}

export function isWithin(paths: CgroupPaths, { controller, path }: Cgroup): boolean {
  const own = paths.get(controller);
  // `/..` leads out of dumptop's cgroup namespace.
  return own !== undefined && !/^\/\.\.(\/|$)/.test(own) && `${own}/`.startsWith(path === '/' ? path : `${path}/`);
}

export function inOrderOfTrust(controllers: Iterable<string>): string[] {
  const all = new Set(controllers);
  return [...new Set([...FIRST_CONTROLLERS.filter((controller) => all.has(controller)), ...all])];
}

/** Each cgroup on the way down to a process's own, under the name of its folder. */
function stepsTo(paths: CgroupPaths, controller: string): NamedCgroup[] {
  const parts = (paths.get(controller) ?? '').split('/').filter(Boolean);
  return parts.map((name, depth) => ({ name, controller, path: `/${parts.slice(0, depth + 1).join('/')}` }));
}

function containerIdOf({ name, path }: NamedCgroup): string | undefined {
  const id = CONTAINER_PARTS.map((pattern) => pattern.exec(name)?.[1]).find(Boolean);
  // systemd escapes a name that it puts into a unit's.
  return (
    id?.replaceAll('\\x2d', '-') ??
    (CONTAINER_PARENTS.some((parent) => path === `${parent}/${name}`) ? name : undefined)
  );
}

/** The containers that a process is in, the outermost first. */
export function containersOf(paths: CgroupPaths): NamedCgroup[] {
  for (const controller of inOrderOfTrust(paths.keys())) {
    const containers = stepsTo(paths, controller).flatMap((step) => {
      const name = containerIdOf(step);
      return name === undefined ? [] : { ...step, name };
    });
    if (containers.length > 0) return containers;
  }
  return [];
}

export function slurmJobOf(paths: CgroupPaths): NamedCgroup | undefined {
  for (const controller of inOrderOfTrust(paths.keys())) {
    const [, path, ...ids] = SLURM_JOB.exec(paths.get(controller) ?? '') ?? [];
    if (path) return { controller, path, name: ids.join('') };
  }
  return undefined;
}

/** runc and containerd name a cgroup after its container and nothing else, so only the exact id can find it. */
export function findBareContainer(paths: CgroupPaths, id: string): NamedCgroup | undefined {
  if (hasUnitSuffix(id)) return undefined;
  return inOrderOfTrust(paths.keys())
    .map((controller) => stepsTo(paths, controller).findLast(({ name }) => name !== 'init.scope'))
    .find((step) => step?.name === id);
}

/** The units that a process is in, the outermost first. Those of a systemd inside a container are not this machine's. */
export function unitsOf(paths: CgroupPaths): NamedCgroup[] {
  const units: NamedCgroup[] = [];
  for (const step of stepsTo(paths, paths.has('name=systemd') ? 'name=systemd' : '')) {
    // systemd puts `_` before a name that could clash with one of the kernel's files.
    const name = UNIT_PART.exec(step.name)?.[1];
    if (name !== undefined) units.push({ ...step, name });
    if (containerIdOf(step) !== undefined) break;
  }
  return units;
}

/** The cgroup that a real, absolute folder is. `controllers` are those that /proc/PID/cgroup lists. */
export function cgroupAt(folder: string, mounts: readonly Mount[], controllers: readonly string[]): Cgroup | undefined {
  const mount = mounts.findLast(
    ({ type, point }) => (type === 'cgroup' || type === 'cgroup2') && `${folder}/`.startsWith(`${point}/`),
  );
  const controller = mount?.type === 'cgroup2' ? '' : controllers.find((one) => one && mount?.options.includes(one));
  if (!mount || controller === undefined) return undefined;
  return { controller, path: tidy(mount.root + folder.slice(mount.point.length)) };
}

function tidy(path: string): string {
  return join('/', path).replace(/(.)\/$/, '$1');
}

/** `/job`, or a whole line such as `4:memory:/job`. Without the line's start, the hierarchy is open. */
export function parseCgroup(text: string): Partial<Cgroup> & Pick<Cgroup, 'path'> {
  const [, controllers, path = text] = /^\d+:([^:]*):(\/.*)$/.exec(text) ?? [];
  return { controller: controllers?.split(',')[0], path: tidy(path) };
}

/** As a line of /proc/PID/cgroup, which `parseCgroup` reads back. The number plays no part. */
export function spellCgroup({ controller, path }: Cgroup): string {
  return `0:${controller}:${path}`;
}
