import { closeSync, constants, fchmodSync, fstatSync, lstatSync, readlinkSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Failure } from '../errors.ts';
import { keepFromAgeing } from './ageing.ts';
import { type Folder, syncFolder } from './folder.ts';
import { lockForWriting, unlock } from './lock.ts';
import { type DiskRoom, readDiskRoom } from './room.ts';

/** The file that an image is written to. It is locked until it is closed. */
export interface ImageFile {
  readonly fd: number;
  /** Absolute. */
  readonly path: string;
  readonly room: DiskRoom;
  readonly isInherited: boolean;
  /** Makes its entry in its folder durable. */
  syncName(): Promise<void>;
  close(): void;
  discard(): void;
}

function inUse(path: string): Failure {
  return new Failure('refused', `another program has locked ${path}`, 'Try again, or name another file.');
}

export function createImageFile(folder: Folder, name: string): ImageFile {
  return openImageFile(folder, name, constants.O_CREAT | constants.O_EXCL);
}

/** The image of a partly dumped process, which is never discarded. */
export function reopenImageFile(folder: Folder, name: string): ImageFile {
  return { ...openImageFile(folder, name, 0), discard() {} };
}

function openImageFile(folder: Folder, name: string, flags: number): ImageFile {
  const room = readDiskRoom(folder.at(''));
  const path = join(folder.path, name);
  const fd = folder.open(name, constants.O_WRONLY | flags);
  if (!lockForWriting(fd)) {
    closeSync(fd);
    throw inUse(path);
  }
  keepFromAgeing(fd);
  const { ino } = fstatSync(fd);
  return {
    fd,
    path,
    room,
    isInherited: false,
    syncName: () => syncFolder(folder.at('')),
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
  if (!lockForWriting(fd)) throw inUse(path);
  keepFromAgeing(fd);
  return {
    fd,
    path,
    room: readDiskRoom(`/proc/self/fd/${fd}`),
    isInherited: true,
    syncName: () => syncFolder(dirname(path)),
    close: () => unlock(fd),
    discard() {},
  };
}
