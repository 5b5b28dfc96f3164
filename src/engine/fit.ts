import { freemem } from 'node:os';
import { Failure } from '../errors.ts';
import { readCgroupMemory } from '../proc/cgroup.ts';
import { type MemoryRoom, readMachineRoom } from '../proc/memory.ts';
import { findLiveThread } from '../proc/stat.ts';
import type { Target } from '../proc/target.ts';
import { formatBytes } from '../text/sizes.ts';

/** Page tables, at 8 bytes a page, and as much again for a process that fits to be able to run. */
const OVERHEAD = 1 + 2 / 512;

export interface Pool {
  readonly name: string;
  readonly roomBytes: number;
}

/** The cgroups above a process that limit its memory, innermost first. Swap counts as room. */
function readCgroupPools({ pid }: Pick<Target, 'pid'>, { swapFreeBytes }: MemoryRoom): Pool[] {
  return readCgroupMemory(findLiveThread(pid) ?? pid).map((limit) => ({
    name: `the cgroup ${limit.folder}`,
    roomBytes: limit.availableBytes + Math.min(limit.swapFreeBytes, swapFreeBytes),
  }));
}

/** Those, and then the machine. */
export function readPools(target: Target): Pool[] {
  const machine = readMachineRoom();
  // A /proc that is mounted with subset=pid has no meminfo.
  const roomBytes = machine.totalBytes > 0 ? machine.availableBytes + machine.swapFreeBytes : freemem();
  return [...readCgroupPools(target, machine), { name: 'the machine', roomBytes }];
}

/**
 * Reading a swapped page brings it into the process's cgroup, where the OOM killer would take the process. On a full
 * machine it takes dumptop, so that is no reason to give up.
 */
export function checkRoomToSwapIn(target: Pick<Target, 'pid'>, bytes: number): void {
  const full = readCgroupPools(target, readMachineRoom()).find(({ roomBytes }) => roomBytes < bytes);
  if (!full) return;
  throw new Failure(
    'no-room',
    `${full.name} has no memory to read its swapped pages into`,
    'Raise its limit on memory or on swap a little.',
  );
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
