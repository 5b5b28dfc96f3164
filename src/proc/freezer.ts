// The cgroup freezer. What counts is what a cgroup's owner has asked for: `frozen` in cgroup.events comes later, and
// goes to 0 for an instant whenever a tracer lets a thread go.
import { join } from 'node:path';
import { cgroupFolders, readCgroups } from './cgroup.ts';
import { type Mount, readMounts } from './mounts.ts';
import { readText } from './read.ts';

/** The folder of a thread's cgroup v2, and of each one above it that is in sight, innermost first. */
export function readV2Folders(id: number | 'self', mounts: readonly Mount[] = readMounts('self')): string[] {
  return cgroupFolders(readCgroups(id), mounts, '');
}

/** It freezes those below it too. */
export function isSetToFreeze(folder: string): boolean {
  return readText(join(folder, 'cgroup.freeze')) === '1\n';
}

export function isFrozenByV1(id: number): boolean {
  const paths = readCgroups(id);
  const [folder] = paths.has('freezer') ? cgroupFolders(paths, readMounts('self'), 'freezer') : [];
  return folder !== undefined && /^FR/.test(readText(join(folder, 'freezer.state')) ?? '');
}

export function isFrozen(id: number): boolean {
  return readV2Folders(id).some(isSetToFreeze) || isFrozenByV1(id);
}
