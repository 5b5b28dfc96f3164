// Keeping an image out of the page cache, where it would take the memory that the dump frees.
import { constants } from 'node:fs';
import { bindChecked, F_GETFL, F_SETFL, fcntl } from '../sys/libc.ts';

const POSIX_FADV_DONTNEED = 4;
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
