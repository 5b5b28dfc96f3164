// What a file is, whatever its name.
import { constants } from 'node:fs';
import { bind } from '../sys/libc.ts';
import type { Area } from './smaps.ts';

export interface FileIdentity {
  readonly type: 'character' | 'block' | 'other';
  readonly isRegular: boolean;
  readonly isFifo: boolean;
  /** Of its file system, as `major:minor`. */
  readonly device: string;
  readonly inode: string;
  readonly links: number;
  readonly sizeBytes: number;
  readonly allocatedBytes: number;
  readonly modifiedNs: bigint;
  /** The mount that it was reached through, as mountinfo numbers it. */
  readonly mountId: number;
  /** Of the device that the file stands for. */
  readonly major: number;
  readonly minor: number;
}

const AT_FDCWD = -100;
const AT_STATX_DONT_SYNC = 0x4000;
/** STATX_TYPE, NLINK, MTIME, INO, SIZE, BLOCKS and MNT_ID. */
const STATX_WANTED = 0x1745;
const BLOCK_BYTES = 512;
const STATX_AT = {
  links: 16,
  mode: 28,
  inode: 32,
  size: 40,
  blocks: 48,
  modified: 112,
  major: 128,
  minor: 132,
  deviceMajor: 136,
  deviceMinor: 140,
  mountId: 144,
} as const;
const TYPES: Readonly<Record<number, FileIdentity['type']>> = {
  [constants.S_IFCHR]: 'character',
  [constants.S_IFBLK]: 'block',
};

const statx = bind('int statx(int, const char *, int, unsigned int, void *)');
const answer = Buffer.allocUnsafeSlow(256);

/** From what the kernel has cached: a FUSE or NFS server, which may be hung or held, is not asked. */
export function identifyFile(path: string): FileIdentity | undefined {
  if (statx()(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_WANTED, answer) !== 0) return undefined;
  const format = answer.readUInt16LE(STATX_AT.mode) & constants.S_IFMT;
  return {
    type: TYPES[format] ?? 'other',
    isRegular: format === constants.S_IFREG,
    isFifo: format === constants.S_IFIFO,
    device: `${answer.readUInt32LE(STATX_AT.deviceMajor)}:${answer.readUInt32LE(STATX_AT.deviceMinor)}`,
    links: answer.readUInt32LE(STATX_AT.links),
    sizeBytes: Number(answer.readBigUInt64LE(STATX_AT.size)),
    allocatedBytes: Number(answer.readBigUInt64LE(STATX_AT.blocks)) * BLOCK_BYTES,
    modifiedNs:
      answer.readBigInt64LE(STATX_AT.modified) * 10n ** 9n + BigInt(answer.readUInt32LE(STATX_AT.modified + 8)),
    inode: String(answer.readBigUInt64LE(STATX_AT.inode)),
    mountId: Number(answer.readBigUInt64LE(STATX_AT.mountId)),
    major: answer.readUInt32LE(STATX_AT.major),
    minor: answer.readUInt32LE(STATX_AT.minor),
  };
}

/** It reaches a deleted file too, but only root may follow it. */
export function mappedFileLink(tid: number, { start, end }: Pick<Area, 'start' | 'end'>): string {
  return `/proc/${tid}/map_files/${start.toString(16)}-${end.toString(16)}`;
}

/** `mayWalk` allows a look by name, which waits if a mount on the way is hung. */
export function identifyMappedFile(tid: number, area: Area, mayWalk: boolean): FileIdentity | undefined {
  const linked = identifyFile(mappedFileLink(tid, area));
  if (linked || !mayWalk || !area.name.startsWith('/')) return linked;
  return [`/proc/${tid}/root${area.name}`, area.name].map(identifyFile).find((file) => file?.inode === area.inode);
}
