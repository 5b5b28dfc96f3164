import { statfsSync } from 'node:fs';
import { dirname } from 'node:path';
import { unlessGone } from '../proc/read.ts';

const TMPFS_MAGIC = 0x01021994;
const RAMFS_MAGIC = 0x858458f6;
const MAX_RESERVE_BYTES = 64 * 2 ** 20;

export interface DiskRoom {
  /** What an image may take. A little is left over, because a full disk can kill other programs. */
  readonly freeBytes: number;
  readonly totalBytes: number;
  readonly isInMemory: boolean;
}

/** Of the file system that holds `path`, or would if it were made. */
export function readDiskRoom(path: string): DiskRoom {
  const stats = path === '/' ? statfsSync(path) : unlessGone(() => statfsSync(path));
  if (!stats) return readDiskRoom(dirname(path));
  const totalBytes = stats.blocks * stats.bsize;
  const freeBytes = Math.max(0, stats.bavail * stats.bsize - Math.min(MAX_RESERVE_BYTES, Math.floor(totalBytes / 100)));
  return {
    // Some file systems report no size at all.
    freeBytes: totalBytes === 0 ? Number.MAX_SAFE_INTEGER : freeBytes,
    totalBytes,
    isInMemory: stats.type === TMPFS_MAGIC || stats.type === RAMFS_MAGIC,
  };
}
