import { readCgroupMemory } from './cgroup.ts';
import { bytesField, readText } from './read.ts';
import { readSpareArcBytes } from './zfs.ts';

export interface MemoryRoom {
  readonly totalBytes: number;
  /** What can be taken without swapping: free memory and the cache that can be dropped. */
  readonly availableBytes: number;
  readonly swapTotalBytes: number;
  readonly swapFreeBytes: number;
  /** The folder of the cgroup whose limit is tighter than the machine's memory, if there is one. */
  readonly cgroup?: string;
}

export function parseMeminfo(text: string): MemoryRoom {
  return {
    totalBytes: bytesField(text, 'MemTotal'),
    availableBytes: bytesField(text, 'MemAvailable'),
    swapTotalBytes: bytesField(text, 'SwapTotal'),
    swapFreeBytes: bytesField(text, 'SwapFree'),
  };
}

/** The whole machine's, with the part of ZFS's cache that can shrink. */
export function readMachineRoom(meminfo = readText('/proc/meminfo') ?? ''): MemoryRoom {
  const room = parseMeminfo(meminfo);
  if (room.totalBytes === 0) return room;
  const arcBytes = readSpareArcBytes(bytesField(meminfo, 'SReclaimable'));
  return { ...room, availableBytes: Math.min(room.totalBytes, room.availableBytes + arcBytes) };
}

/** The memory that a process can use: the machine's, narrowed by the limit of each cgroup above the process. */
export function readMemoryRoom(id: number | 'self' = 'self'): MemoryRoom {
  let room = readMachineRoom();
  const machineBytes = room.totalBytes;
  for (const limit of readCgroupMemory(id)) {
    if (limit.limitBytes >= machineBytes) continue;
    room = {
      totalBytes: Math.min(room.totalBytes, limit.limitBytes),
      availableBytes: Math.min(room.availableBytes, limit.availableBytes),
      swapTotalBytes: Math.min(room.swapTotalBytes, limit.swapLimitBytes),
      swapFreeBytes: Math.min(room.swapFreeBytes, limit.swapFreeBytes),
      cgroup: limit.availableBytes <= room.availableBytes ? limit.folder : room.cgroup,
    };
  }
  return room;
}
