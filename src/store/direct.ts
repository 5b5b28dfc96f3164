// Keeping an image out of the page cache, where it would take the memory that the dump frees.
import { closeSync, constants, fdatasyncSync, openSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { errorCode } from '../errors.ts';
import { bindChecked, F_GETFL, F_SETFL, fcntl } from '../sys/libc.ts';

const POSIX_FADV_RANDOM = 1;
const POSIX_FADV_DONTNEED = 4;
const PROT_READ = 1;
const MAP_SHARED = 1;
const mmap = bindChecked('long mmap(long, size_t, int, int, int, long)');
const munmap = bindChecked('int munmap(long, size_t)');
const mincore = bindChecked('int mincore(long, size_t, void *)');
const fadvise = bindChecked('int posix_fadvise(int, long, long, int)');

/** Returns whether the file system agreed. */
export function setDirect(fd: number, direct: boolean): boolean {
  const flags = fcntl(fd, F_GETFL, 0) & ~(constants.O_DIRECT | constants.O_NONBLOCK);
  try {
    fcntl(fd, F_SETFL, direct ? flags | constants.O_DIRECT : flags);
    return true;
  } catch {
    return false;
  }
}

/** Drops the clean pages of the first `bytes` of a file, or of all of it. */
export function dropCache(fd: number, bytes = 0): void {
  fadvise(fd, 0, bytes, POSIX_FADV_DONTNEED);
}

/** Turns off reading ahead. */
export function expectRandomReads(fd: number): void {
  fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
}

function isFirstPageResident(fd: number): boolean {
  const address = mmap(0, 1, PROT_READ, MAP_SHARED, fd, 0);
  try {
    const resident = Buffer.alloc(1);
    mincore(address, 1, resident);
    return (resident.readUInt8() & 1) === 1;
  } finally {
    munmap(address, 1);
  }
}

/** Tries it: a page that is synced and then dropped is still there only if it has nowhere to go. */
export function keepsPagesInMemory(folder: string): boolean {
  const path = join(folder, `.dumptop-${Math.random().toString(16).slice(2)}`);
  let fd: number | undefined;
  try {
    fd = openSync(path, 'wx+', 0o600);
    rmSync(path);
    writeSync(fd, 'page');
    fdatasyncSync(fd);
    dropCache(fd);
    return isFirstPageResident(fd);
  } catch (error) {
    // A folder that takes no file takes no image either.
    if (errorCode(error)) return false;
    throw error;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
