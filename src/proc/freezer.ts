// The cgroup freezer. What counts is what a cgroup's owner has asked for: `frozen` in cgroup.events comes later, and
// goes to 0 for an instant whenever a tracer lets a thread go.
import { join } from 'node:path';
import { nowMs } from '../sys/clock.ts';
import { cgroupFolders, readCgroups } from './cgroup.ts';
import { type Mount, readMounts } from './mounts.ts';
import { readText } from './read.ts';

const MOUNTS_LIFE_MS = 15_000;
let known = { mounts: [] as readonly Mount[], until: Number.NEGATIVE_INFINITY };

/** A machine with containers has thousands of mounts, and a dump asks for these at each call. */
function recallMounts(): readonly Mount[] {
  const now = nowMs();
  if (now < known.until) return known.mounts;
  known = { mounts: readMounts('self').filter(({ type }) => type.startsWith('cgroup')), until: now + MOUNTS_LIFE_MS };
  return known.mounts;
}

/** The folder of a thread's cgroup v2, and of each one above it that is in sight, innermost first. */
export function readV2Folders(id: number | 'self'): string[] {
  return cgroupFolders(readCgroups(id), recallMounts(), '');
}

/** It freezes those below it too. */
export function isSetToFreeze(folder: string): boolean {
  return readText(join(folder, 'cgroup.freeze')) === '1\n';
}

export function isFrozenByV1(id: number): boolean {
  const [folder] = cgroupFolders(readCgroups(id), recallMounts(), 'freezer');
  return folder !== undefined && /^FR/.test(readText(join(folder, 'freezer.state')) ?? '');
}

export function isFrozen(id: number): boolean {
  return readV2Folders(id).some(isSetToFreeze) || isFrozenByV1(id);
}
