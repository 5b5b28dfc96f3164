import { closeSync, constants, fchmodSync, fstatSync, lstatSync, readlinkSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Failure } from '../errors.ts';
import type { Folder } from './folder.ts';
import { type DiskRoom, readDiskRoom } from './room.ts';

/** A new, empty file for an image. */
export interface ImageFile {
  readonly fd: number;
  /** Absolute. */
  readonly path: string;
  readonly room: DiskRoom;
  readonly isInherited: boolean;
  close(): void;
  discard(): void;
}

export function createImageFile(folder: Folder, name: string): ImageFile {
  const fd = folder.open(name, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL);
  const { ino } = fstatSync(fd);
  return {
    fd,
    path: join(folder.path, name),
    room: readDiskRoom(folder.at('')),
    isInherited: false,
    close: () => closeSync(fd),
    discard() {
      if (lstatSync(folder.at(name), { throwIfNoEntry: false })?.ino === ino) rmSync(folder.at(name));
    },
  };
}

/** The file that the shell has redirected to, if that is one that can be found again. */
export function inheritImageFile(fd: number): ImageFile | undefined {
  const stats = fstatSync(fd);
  if (!stats.isFile() || stats.nlink === 0) return undefined;
  const path = readlinkSync(`/proc/self/fd/${fd}`);
  if (stats.size > 0) throw new Failure('usage', `${path} is not empty, and an image must have a file to itself`);
  if (stats.uid === process.geteuid?.()) fchmodSync(fd, 0o600);
  return { fd, path, room: readDiskRoom(`/proc/self/fd/${fd}`), isInherited: true, close() {}, discard() {} };
}
