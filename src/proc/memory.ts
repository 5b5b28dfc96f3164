import { freemem, totalmem } from 'node:os';
import { readCgroupMemory } from './cgroup.ts';
import { listNodes, readNodeRoom } from './numa.ts';
import { bytesField, field, readText } from './read.ts';
import { readSpareArcBytes } from './zfs.ts';

export interface MemoryRoom {
  readonly totalBytes: number;
  /** What can be taken without swapping: free memory and the cache that can be dropped. */
  readonly availableBytes: number;
  /** The part of the machine's that ZFS's cache holds. */
  readonly arcBytes?: number;
  readonly swapTotalBytes: number;
  readonly swapFreeBytes: number;
  /** The folder of the cgroup whose limit is tighter than the machine's memory, if there is one. */
  readonly cgroup?: string;
  /** Why the machine's available memory is unknown. `availableBytes` is then only what other figures vouch for. */
  readonly memoryDoubt?: string;
  /** Why its swap is unknown. None is counted then. */
  readonly swapDoubt?: string;
}

/** Undefined for a figure that is missing, malformed, or more than it can be. */
function figureOf(meminfo: string, name: string, mostBytes = Number.MAX_SAFE_INTEGER): number | undefined {
  const bytes = 1024 * Number(/^(\d+) kB$/.exec(field(meminfo, name) ?? '')?.[1]);
  return bytes <= mostBytes ? bytes : undefined;
}

function doubtOf(meminfo: string, name: string): string {
  if (meminfo === '') return '/proc/meminfo is hidden';
  return `/proc/meminfo has ${field(meminfo, name) === undefined ? 'no' : 'an impossible'} ${name}`;
}

function parseSwap(meminfo: string): Pick<MemoryRoom, 'swapTotalBytes' | 'swapFreeBytes' | 'swapDoubt'> {
  const swapTotalBytes = figureOf(meminfo, 'SwapTotal');
  const swapFreeBytes = figureOf(meminfo, 'SwapFree', swapTotalBytes);
  if (swapTotalBytes !== undefined && swapFreeBytes !== undefined) return { swapTotalBytes, swapFreeBytes };
  const swapDoubt = doubtOf(meminfo, swapTotalBytes === undefined ? 'SwapTotal' : 'SwapFree');
  return { swapTotalBytes: 0, swapFreeBytes: 0, swapDoubt };
}

/** For a /proc that is mounted with subset=pid. Node asks the kernel by `sysinfo` where it can't read meminfo. */
function readRoomElsewhere(meminfo: string): Pick<MemoryRoom, 'totalBytes' | 'availableBytes'> {
  const room = readNodeRoom(listNodes());
  if (room.totalBytes > 0) return room;
  return { totalBytes: totalmem(), availableBytes: meminfo === '' ? freemem() : 0 };
}

/** The whole machine's, with the part of ZFS's cache that can shrink. LXCFS, and the like, write their own meminfo. */
export function readMachineRoom(meminfo = readText('/proc/meminfo') ?? ''): MemoryRoom {
  const swap = parseSwap(meminfo);
  const totalBytes = figureOf(meminfo, 'MemTotal');
  if (!totalBytes) return { ...readRoomElsewhere(meminfo), ...swap, memoryDoubt: doubtOf(meminfo, 'MemTotal') };
  const availableBytes = figureOf(meminfo, 'MemAvailable', totalBytes);
  if (availableBytes === undefined) {
    const freeBytes = figureOf(meminfo, 'MemFree', totalBytes) ?? 0;
    return { totalBytes, availableBytes: freeBytes, ...swap, memoryDoubt: doubtOf(meminfo, 'MemAvailable') };
  }
  const spareBytes = readSpareArcBytes(bytesField(meminfo, 'SReclaimable'));
  const arcBytes = spareBytes <= totalBytes ? spareBytes : 0;
  return { totalBytes, availableBytes: Math.min(totalBytes, availableBytes + arcBytes), arcBytes, ...swap };
}

/** The memory that a process can use: the machine's, narrowed by the limit of each cgroup above the process. */
export function readMemoryRoom(id: number | 'self' = 'self'): MemoryRoom {
  let room = readMachineRoom();
  const machineBytes = room.totalBytes;
  for (const limit of readCgroupMemory(id)) {
    if (limit.limitBytes >= machineBytes) continue;
    room = {
      ...room,
      totalBytes: Math.min(room.totalBytes, limit.limitBytes),
      availableBytes: Math.min(room.availableBytes, limit.availableBytes),
      swapTotalBytes: Math.min(room.swapTotalBytes, limit.swapLimitBytes),
      swapFreeBytes: Math.min(room.swapFreeBytes, limit.swapFreeBytes),
      cgroup: limit.availableBytes <= room.availableBytes ? limit.folder : room.cgroup,
    };
  }
  return room;
}
