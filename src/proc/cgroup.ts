import { dirname, join } from 'node:path';
import { sum } from '../text/figures.ts';
import { type Mount, readMounts } from './mounts.ts';
import { PAGE_BYTES } from './page.ts';
import { readText } from './read.ts';

/** Each CPU adds its changes to `memory.stat` in batches. */
const STAT_LAG_BYTES = 64 * 2 ** 20;

export interface CgroupMemory {
  readonly folder: string;
  readonly version: 1 | 2;
  /** The lower of `memory.max`, where the kernel kills, and `memory.high`, where it throttles. */
  readonly limitBytes: number;
  /** Under that limit: what is free, cached files, and the slab that the kernel calls reclaimable. */
  readonly availableBytes: number;
  /** Under the limit where the kernel kills: what is free, and cached files. */
  readonly roomBytes: number;
  readonly cacheBytes: number;
  /** The kernel's own memory, of which it may give some back. v1 doesn't say how much of it is slab. */
  readonly slabBytes: number;
  readonly swapLimitBytes: number;
  readonly swapFreeBytes: number;
}

/** From `4:memory:/job` and `0::/job`: the path under each controller, and under '' for cgroup v2. */
export function parseCgroups(text: string): Map<string, string> {
  const paths = new Map<string, string>();
  for (const [, controllers = '', path = ''] of text.matchAll(/^\d+:([^:\n]*):(.*)$/gm)) {
    for (const controller of controllers.split(',')) paths.set(controller, path);
  }
  return paths;
}

export function readCgroups(id: number | 'self'): Map<string, string> {
  return parseCgroups(readText(`/proc/${id}/cgroup`) ?? '');
}

/** The folder of a cgroup and of each one above it that is mounted, innermost first. */
export function cgroupFolders(paths: Map<string, string>, mounts: readonly Mount[], controller: string): string[] {
  const path = paths.get(controller);
  if (path === undefined || path.startsWith('/..')) return [];
  const mount = mounts.findLast(
    ({ type, options, root }) =>
      (controller ? type === 'cgroup' && options.includes(controller) : type === 'cgroup2') &&
      `${path}/`.startsWith(join(root, '/')),
  );
  if (!mount) return [];
  const folders = [join(mount.point, `.${join('/', path.slice(mount.root.length))}`).replace(/\/$/, '')];
  for (let last = folders[0] ?? ''; last.length > mount.point.length; last = dirname(last)) folders.push(dirname(last));
  return folders;
}

/** A number from a cgroup's file. `max`, or no such file, is no limit. */
function readLimit(folder: string, file: string): number {
  const value = Number.parseInt(readText(join(folder, file)) ?? '', 10);
  return Number.isNaN(value) ? Number.POSITIVE_INFINITY : value;
}

/** A limit whose use is unknown leaves no room. */
const readUsage = readLimit;

/** The sum of the lines of `memory.stat` with such a name. More than the whole use is impossible, so then it is 0. */
function sumStat(stat: string, name: string, usageBytes: number): number {
  const lines = stat.matchAll(new RegExp(`^${name} (\\d+)$`, 'gm'));
  const bytes = sum(lines, ([, figure]) => Number(figure));
  return bytes <= usageBytes + STAT_LAG_BYTES ? Math.min(bytes, usageBytes) : 0;
}

const leftOf = (limitBytes: number, usedBytes: number): number =>
  limitBytes > Number.MAX_SAFE_INTEGER ? Number.POSITIVE_INFINITY : Math.max(0, limitBytes - usedBytes);

/** At a swappiness of 0, a cgroup that reaches its limit wakes the OOM killer rather than swap. */
function swaps(swappiness: string): boolean {
  return readText(swappiness)?.trim() !== '0';
}

function readV1(folder: string): CgroupMemory[] {
  const limitBytes = readLimit(folder, 'memory.limit_in_bytes');
  if (limitBytes > Number.MAX_SAFE_INTEGER) return [];
  const usage = readUsage(folder, 'memory.usage_in_bytes');
  const cacheBytes = sumStat(readText(join(folder, 'memory.stat')) ?? '', 'total_(?:in)?active_file', usage);
  const slabBytes = Number(readText(join(folder, 'memory.kmem.usage_in_bytes')) ?? 0);
  // v1 limits memory and swap together, so what is in swap may leave less than the limit on memory does.
  const bothLimitBytes = readLimit(folder, 'memory.memsw.limit_in_bytes');
  const bothRoomBytes = leftOf(bothLimitBytes, readUsage(folder, 'memory.memsw.usage_in_bytes') - cacheBytes);
  const roomBytes = Math.min(bothRoomBytes, leftOf(limitBytes, usage - cacheBytes));
  const swapFreeBytes = swaps(join(folder, 'memory.swappiness')) ? bothRoomBytes - roomBytes : 0;
  const swap = { swapLimitBytes: bothLimitBytes - limitBytes, swapFreeBytes };
  return [{ folder, version: 1, limitBytes, availableBytes: roomBytes, roomBytes, cacheBytes, slabBytes, ...swap }];
}

function readV2(folder: string): CgroupMemory[] {
  const maxBytes = readLimit(folder, 'memory.max');
  // A limit of 0 is allowed, and percentages are taken of this.
  const limitBytes = Math.max(PAGE_BYTES, Math.min(maxBytes, readLimit(folder, 'memory.high')));
  if (limitBytes > Number.MAX_SAFE_INTEGER) return [];
  const swapLimitBytes = readLimit(folder, 'memory.swap.max');
  const swapFreeBytes = swaps('/proc/sys/vm/swappiness')
    ? leftOf(swapLimitBytes, readUsage(folder, 'memory.swap.current'))
    : 0;
  const usage = readUsage(folder, 'memory.current');
  const stat = readText(join(folder, 'memory.stat')) ?? '';
  const cacheBytes = sumStat(stat, '(?:in)?active_file', usage);
  const slabBytes = sumStat(stat, 'slab_reclaimable', usage - cacheBytes);
  const availableBytes = leftOf(limitBytes, usage - cacheBytes - slabBytes);
  const room = { availableBytes, roomBytes: leftOf(maxBytes, usage - cacheBytes), cacheBytes, slabBytes };
  return [{ folder, version: 2, limitBytes, ...room, swapLimitBytes, swapFreeBytes }];
}

/** Each memory limit that binds a process, innermost first. */
export function readCgroupMemory(id: number | 'self'): CgroupMemory[] {
  const paths = readCgroups(id);
  const mounts = readMounts('self');
  return paths.has('memory')
    ? cgroupFolders(paths, mounts, 'memory').flatMap(readV1)
    : cgroupFolders(paths, mounts, '').flatMap(readV2);
}
