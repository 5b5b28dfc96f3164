// From what the user calls a cgroup, a unit or a container to the one cgroup that is meant.
import { realpathSync } from 'node:fs';
import { Failure } from '../errors.ts';
import { readCgroups } from '../proc/cgroup.ts';
import { readMounts } from '../proc/mounts.ts';
import { listSome } from '../text/names.ts';
import {
  type Cgroup,
  type CgroupPaths,
  cgroupAt,
  containersOf,
  findBareContainer,
  hasUnitSuffix,
  inOrderOfTrust,
  isWithin,
  type NamedCgroup,
  parseCgroup,
  unitsOf,
} from './cgroup-names.ts';

/** A shorter one is too easily a container's name, such as `db`, and the start of another's id. */
const MIN_ID_PREFIX = 4;

function cgroupOfFolder(text: string, controllers: readonly string[]): Cgroup | undefined {
  try {
    return cgroupAt(realpathSync(text), readMounts('self'), controllers);
  } catch {
    // No folder, so it is spelled as in /proc.
    return undefined;
  }
}

/** For a cgroup that need not be there yet: a folder of a mounted hierarchy, or a path as /proc spells it. */
export function expectCgroup(text: string): ReturnType<typeof parseCgroup> {
  return cgroupAt(text, readMounts('self'), inOrderOfTrust(readCgroups('self').keys())) ?? parseCgroup(text);
}

/** In each of these functions, `all` has the paths of every process. */
export function findCgroup(text: string, all: readonly CgroupPaths[]): Cgroup {
  const controllers = inOrderOfTrust(all.flatMap((paths) => [...paths.keys()]));
  const { controller, path } = cgroupOfFolder(text, controllers) ?? parseCgroup(text);
  const found = (controller === undefined ? controllers : [controller])
    .map((one) => ({ controller: one, path }))
    .find((cgroup) => all.some((paths) => isWithin(paths, cgroup)));
  if (found) return found;
  throw new Failure('not-found', `there is no process in a cgroup ${text}`, "/proc/PID/cgroup shows a process's.");
}

/** One that lies inside another of the same name is part of it. */
function distinct(cgroups: readonly NamedCgroup[]): NamedCgroup[] {
  const byPath = [...new Map(cgroups.map((cgroup) => [cgroup.path, cgroup])).values()];
  return byPath.filter(
    ({ name, path }) => !byPath.some((outer) => outer.name === name && path.startsWith(`${outer.path}/`)),
  );
}

export function findUnit(name: string, all: readonly CgroupPaths[]): NamedCgroup {
  const units = all.flatMap(unitsOf);
  for (const wanted of hasUnitSuffix(name) ? [name] : [`${name}.service`, `${name}.scope`]) {
    const [first, ...others] = distinct(units.filter((unit) => unit.name === wanted));
    if (!first) continue;
    if (others.length === 0) return first;
    const paths = listSome([first, ...others].map(({ path }) => path));
    throw new Failure('usage', `several units are named ${wanted}: ${paths}`, 'Name one with --cgroup.');
  }
  throw new Failure('not-found', `there is no process in a unit ${name}`, '`systemctl status` shows those that run.');
}

export function findContainer(id: string, all: readonly CgroupPaths[]): NamedCgroup {
  const containers = distinct(all.flatMap(containersOf));
  const [first, ...others] =
    [
      containers.filter(({ name }) => name === id),
      distinct(all.flatMap((paths) => findBareContainer(paths, id) ?? [])),
      containers.filter(({ name }) => name.startsWith(id)),
    ].find((some) => some.length > 0) ?? [];
  if (!first) {
    const remedy = 'Give its id, as `docker ps` or `podman ps` shows it, and not its name.';
    throw new Failure('not-found', `there is no process in a container ${id}`, remedy);
  }
  if (others.length > 0) {
    const paths = listSome([first, ...others].map(({ path }) => path));
    throw new Failure('usage', `several containers match ${id}: ${paths}`, 'Give more of the id, or use --cgroup.');
  }
  if (first.name !== id && id.length < MIN_ID_PREFIX) {
    throw new Failure('usage', `expected at least ${MIN_ID_PREFIX} characters of a container's id, got ${id}`);
  }
  return first;
}
