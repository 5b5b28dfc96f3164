import { dirname, join } from 'node:path';
import { type Mount, readMounts } from './mounts.ts';
import { readText } from './read.ts';

export interface CgroupMemory {
  readonly folder: string;
  readonly limitBytes: number;
  readonly availableBytes: number;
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

function readUsage(folder: string, file: string): number {
  return Number(readText(join(folder, file)) ?? 0);
}

function readCacheBytes(folder: string, prefix: string): number {
  const lines = new RegExp(`^${prefix}(?:in)?active_file (\\d+)$`, 'gm');
  const stat = readText(join(folder, 'memory.stat')) ?? '';
  return [...stat.matchAll(lines)].reduce((sum, [, bytes]) => sum + Number(bytes), 0);
}

/** At a swappiness of 0, a cgroup that reaches its limit wakes the OOM killer rather than swap. */
function swaps(swappiness: string): boolean {
  return readText(swappiness)?.trim() !== '0';
}

function readV1(folder: string): CgroupMemory[] {
  const limitBytes = readLimit(folder, 'memory.limit_in_bytes');
  if (limitBytes > Number.MAX_SAFE_INTEGER) return [];
  const usage = readUsage(folder, 'memory.usage_in_bytes');
  const cacheBytes = readCacheBytes(folder, 'total_');
  // v1 limits memory and swap together, so what is in swap may leave less than the limit on memory does.
  const bothLimitBytes = readLimit(folder, 'memory.memsw.limit_in_bytes');
  const bothRoomBytes = Math.max(0, bothLimitBytes - readUsage(folder, 'memory.memsw.usage_in_bytes') + cacheBytes);
  const availableBytes = Math.min(bothRoomBytes, Math.max(0, limitBytes - usage + cacheBytes));
  const swapFreeBytes = swaps(join(folder, 'memory.swappiness')) ? bothRoomBytes - availableBytes : 0;
  return [{ folder, limitBytes, availableBytes, swapLimitBytes: bothLimitBytes - limitBytes, swapFreeBytes }];
}

function readV2(folder: string): CgroupMemory[] {
  const limitBytes = readLimit(folder, 'memory.max');
  if (limitBytes > Number.MAX_SAFE_INTEGER) return [];
  const swapLimitBytes = readLimit(folder, 'memory.swap.max');
  const swapFreeBytes = swaps('/proc/sys/vm/swappiness')
    ? Math.max(0, swapLimitBytes - readUsage(folder, 'memory.swap.current'))
    : 0;
  const availableBytes = Math.max(0, limitBytes - readUsage(folder, 'memory.current') + readCacheBytes(folder, ''));
  return [{ folder, limitBytes, availableBytes, swapLimitBytes, swapFreeBytes }];
}

/** Each memory limit that binds a process, innermost first. */
export function readCgroupMemory(id: number | 'self'): CgroupMemory[] {
  const paths = readCgroups(id);
  const mounts = readMounts('self');
  return paths.has('memory')
    ? cgroupFolders(paths, mounts, 'memory').flatMap(readV1)
    : cgroupFolders(paths, mounts, '').flatMap(readV2);
}
