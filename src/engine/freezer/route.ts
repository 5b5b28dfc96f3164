// Where a frozen process can go to make a call, and whether this user may move it there.
import { accessSync, constants } from 'node:fs';
import { join } from 'node:path';
import { errorCode, Failure } from '../../errors.ts';
import { servedCaller } from '../../proc/caller.ts';
import { isFrozenByV1, isSetToFreeze, readV2Folders } from '../../proc/freezer.ts';
import { readText } from '../../proc/read.ts';

export const THAW_FIRST = 'Thaw it first.';

export interface Route {
  /** The process's own cgroup and those above it, innermost first. */
  readonly folders: readonly string[];
  readonly home: string;
  /** The nearest of them that is not frozen. */
  readonly parent: string;
}

export function findV1Refusal(tid: number): Failure | undefined {
  if (!isFrozenByV1(tid)) return undefined;
  return new Failure('refused', "it is frozen by cgroup v1's freezer, under which a tracer can't stop it", THAW_FIRST);
}

function checkMayWrite(path: string): void {
  try {
    accessSync(path, constants.W_OK);
  } catch (error) {
    const cause = `its cgroup is frozen, and moving it out for a moment takes the right to write to ${path}`;
    const remedy = errorCode(error) === 'EROFS' ? 'Run dumptop where that is not read-only' : 'Run dumptop with sudo';
    throw new Failure('permission', cause, `${remedy}, or thaw it first.`);
  }
}

/** A move takes the right to write to cgroup.procs at its end, and in the nearest cgroup that holds both of its ends. */
function checkMayMove({ folders, home, parent }: Route): void {
  const own = readV2Folders('self');
  const aboveStandIn = folders.find((folder) => own.includes(folder)) ?? parent;
  checkMayWrite(parent);
  for (const folder of [home, parent, aboveStandIn]) checkMayWrite(join(folder, 'cgroup.procs'));
}

/** Undefined if no cgroup v2 freezes the thread. Throws if it has no way out and back. */
export function findRoute(tid: number): Route | undefined {
  const folders = readV2Folders(tid);
  const outermost = folders.findLastIndex(isSetToFreeze);
  const [home] = folders;
  if (outermost < 0 || home === undefined) return undefined;
  // A move takes rights over cgroups that the caller may not have.
  if (servedCaller())
    throw new Failure('refused', 'it is frozen, and the service moves no process out of its cgroup', THAW_FIRST);
  const parent = folders[outermost + 1];
  if (parent === undefined) {
    throw new Failure('refused', 'its cgroup is frozen, and so is every other that is in sight', THAW_FIRST);
  }
  // A process moves whole, so threads that have cgroups of their own would not return to them.
  if (readText(join(home, 'cgroup.type')) !== 'domain\n') {
    throw new Failure('refused', 'its cgroup is frozen, and is a threaded one', THAW_FIRST);
  }
  const route = { folders, home, parent };
  checkMayMove(route);
  return route;
}

/** Why the freezer keeps a process from being dumped, if it does. */
export function findFreezerRefusal(tid: number): Failure | undefined {
  try {
    findRoute(tid);
  } catch (error) {
    if (error instanceof Failure) return error;
    throw error;
  }
  return findV1Refusal(tid);
}
