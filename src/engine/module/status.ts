// What the module says of itself. docs/module.md describes its files.
import { existsSync } from 'node:fs';
import { IMAGE_PAGE_BYTES } from '../../image/format.ts';
import type { NeededPart } from '../../image/reader.ts';
import { readText } from '../../proc/read.ts';

export const MOUNT_POINT = '/proc/dump';
export const MOUNT_COMMAND = `sudo mount -t dumpfs dumpfs ${MOUNT_POINT}`;
const STATUS_FILE = '/proc/dumps';

export interface HoldStatus {
  readonly pid: number;
  /** A `restored` process has its memory back, and is still held. */
  readonly state: 'held' | 'dumped' | 'restored';
  readonly id: string;
  /** Upper bounds, until the image has been read to its end. */
  readonly imageBytes: number;
  readonly memoryBytes: number;
  /** Only for a partly dumped process. */
  readonly neededPart?: NeededPart;
}

export function moduleState(): 'absent' | 'unmounted' | 'ready' {
  if (!existsSync(STATUS_FILE)) return 'absent';
  return existsSync(`${MOUNT_POINT}/${process.pid}`) ? 'ready' : 'unmounted';
}

/** `740 dumped 5f0c…e1 901120 880640 1797830400000` */
export function parseHolds(text: string): HoldStatus[] {
  return [
    ...text.matchAll(/^(\d+) (held|dumped|restored) ([0-9a-f]{32}) (\d+) (\d+)(?: \d+ partial ([0-9a-f]{8}))?/gm),
  ].map(([, pid, state, id = '', imageBytes, memoryBytes, digest]) => ({
    pid: Number(pid),
    state: state as HoldStatus['state'],
    id,
    imageBytes: Number(imageBytes),
    memoryBytes: Number(memoryBytes),
    ...(digest && {
      neededPart: { pages: Number(memoryBytes) / IMAGE_PAGE_BYTES, digest: Number.parseInt(digest, 16) },
    }),
  }));
}

/** Those that this user may look at. */
export function listHolds(): HoldStatus[] {
  return parseHolds(readText(STATUS_FILE) ?? '');
}

export function findHold(pid: number): HoldStatus | undefined {
  return listHolds().find((hold) => hold.pid === pid);
}
