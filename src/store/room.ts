import { realpathSync, type StatsFs, statfsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { unlessGone } from '../proc/read.ts';
import { bindChecked } from '../sys/libc.ts';
import { readU64 } from '../sys/u64.ts';
import { keepsPagesInMemory } from './direct.ts';
import { isMemory, readLayers } from './layers.ts';

const MEMORY_MAGICS: Readonly<Record<number, string>> = {
  16914836: 'a tmpfs',
  2240043254: 'a ramfs',
  2508478710: 'a hugetlbfs',
};
const OVERLAY_MAGIC = 0x794c7630;
/** ext4, XFS and btrfs. */
const DISK_MAGICS = [0xef53, 0x58465342, 0x9123683e];
const MAX_RESERVE_BYTES = 64 * 2 ** 20;
const STATVFS = { bytes: 256, frsize: 8 } as const;
const statvfs = bindChecked('int statvfs(const char *, void *)');

export interface DiskRoom {
  /** What an image may take. A little is left over, because a full disk can kill other programs. */
  readonly freeBytes: number;
  readonly totalBytes: number;
  readonly isInMemory: boolean;
  /** To follow "this folder is": `a tmpfs`, `backed by zram`. Empty on a disk. */
  readonly memoryKind: string;
}

function findMemoryKind(path: string, { type, bfree, bavail }: StatsFs): string {
  const own = MEMORY_MAGICS[type];
  if (own) return own;
  const real = unlessGone(() => realpathSync.native(path)) ?? path;
  const layer = readLayers(real).find((one) => one.holdsData && isMemory(one));
  if (layer) return `backed by ${layer.type}`;
  // An overlay's upper folder may be out of sight. It gives that one's figures, and a tmpfs reserves no blocks.
  const mayBeTmpfs = type === OVERLAY_MAGIC && bfree === bavail;
  return mayBeTmpfs && keepsPagesInMemory(statSync(path).isDirectory() ? real : dirname(real)) ? 'backed by tmpfs' : '';
}

/** Blocks are counted in `f_frsize`, which Node doesn't give. The addon is not loaded where that is known to be `bsize`. */
function readBlockBytes(path: string, { type, bsize }: StatsFs): number {
  if (DISK_MAGICS.includes(type) || type in MEMORY_MAGICS || (type === OVERLAY_MAGIC && bsize === 4096)) return bsize;
  const stats = Buffer.alloc(STATVFS.bytes);
  statvfs(path, stats);
  return readU64(stats, STATVFS.frsize);
}

/** The screen asks about the same place at every refresh. */
let last = { key: '', memoryKind: '' };

/** Of the file system that holds `path`, or would if it were made. */
export function readDiskRoom(path: string): DiskRoom {
  const stats = path === '/' ? statfsSync(path) : unlessGone(() => statfsSync(path));
  if (!stats) return readDiskRoom(dirname(path));
  const key = [path, statSync(path).dev, stats.type].join();
  if (key !== last.key) last = { key, memoryKind: findMemoryKind(path, stats) };
  const blockBytes = readBlockBytes(path, stats);
  const totalBytes = stats.blocks * blockBytes;
  const freeBytes = Math.max(0, stats.bavail * blockBytes - Math.min(MAX_RESERVE_BYTES, Math.floor(totalBytes / 100)));
  return {
    // Some file systems report no size at all.
    freeBytes: totalBytes === 0 ? Number.MAX_SAFE_INTEGER : freeBytes,
    totalBytes,
    isInMemory: last.memoryKind !== '',
    memoryKind: last.memoryKind,
  };
}
