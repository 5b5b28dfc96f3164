import { freemem } from 'node:os';
import { Failure } from '../errors.ts';
import { readCgroupMemory } from '../proc/cgroup.ts';
import { parseMeminfo } from '../proc/memory.ts';
import { readText } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import type { Target } from '../proc/target.ts';
import { formatBytes } from '../text/sizes.ts';

/** Page tables, at 8 bytes a page, and as much again for a process that fits to be able to run. */
const OVERHEAD = 1 + 2 / 512;

export interface Pool {
  readonly name: string;
  readonly roomBytes: number;
}

/** The cgroups above a process that limit its memory, innermost first, and then the machine. Swap counts as room. */
export function readPools({ pid }: Target): Pool[] {
  const { availableBytes, swapFreeBytes, totalBytes } = parseMeminfo(readText('/proc/meminfo') ?? '');
  const cgroups = readCgroupMemory(findLiveThread(pid) ?? pid).map((limit) => ({
    name: `the cgroup ${limit.folder}`,
    roomBytes: limit.availableBytes + Math.min(limit.swapFreeBytes, swapFreeBytes),
  }));
  // A /proc that is mounted with subset=pid has no meminfo.
  return [...cgroups, { name: 'the machine', roomBytes: totalBytes > 0 ? availableBytes + swapFreeBytes : freemem() }];
}

export function noRoom(cause: string): Failure {
  return new Failure(
    'no-room',
    cause,
    'Make room first. With --force it goes ahead, and the kernel may kill something.',
  );
}

/** Refuses restores that together would not fit in the machine, or in any cgroup above their processes. */
export function checkFit(needs: ReadonlyArray<{ readonly target: Target; readonly bytes: number }>): void {
  const demands = needs.flatMap(({ target, bytes }) => readPools(target).map((pool) => ({ ...pool, bytes })));
  const totals = new Map<string, number>();
  for (const { name, bytes } of demands) totals.set(name, (totals.get(name) ?? 0) + bytes * OVERHEAD);
  for (const { name, roomBytes } of demands) {
    const neededBytes = totals.get(name) ?? 0;
    if (neededBytes > roomBytes)
      throw noRoom(
        `the restore needs ${formatBytes(neededBytes)} of memory, and ${name} has ${formatBytes(roomBytes)} available`,
      );
  }
}
