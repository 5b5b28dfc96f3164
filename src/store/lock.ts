// A dump locks its image's file while it writes, so that no other dumptop takes the file for a leftover.
import { constants } from 'node:os';
import { errorCode } from '../errors.ts';
import { bindChecked, fcntl as setNumber } from '../sys/libc.ts';

const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_OFD_GETLK = 36;
const F_OFD_SETLK = 37;
const F_RDLCK = 0;
const F_WRLCK = 1;
const F_UNLCK = 2;
const FLOCK_BYTES = 32;
const fcntl = bindChecked('int fcntl(int, int, void *)');

/** Over the whole file. Returns the type that the kernel leaves in `struct flock`. */
function request(fd: number, command: number, type: number): number {
  const lock = Buffer.alloc(FLOCK_BYTES);
  lock.writeInt16LE(type);
  fcntl(fd, command, lock);
  return lock.readInt16LE();
}

function tryLock(fd: number, type: number): 'taken' | 'busy' | 'unsupported' {
  try {
    request(fd, F_OFD_SETLK, type);
    return 'taken';
  } catch (error) {
    return errorCode(error) === 'EAGAIN' || errorCode(error) === 'EACCES' ? 'busy' : 'unsupported';
  }
}

/** Until `unlock`, or the file is closed. False if another has it. */
export function lockForWriting(fd: number): boolean {
  return tryLock(fd, F_WRLCK) !== 'busy';
}

/** Until the file is closed. True only if no dump is writing to it, and none can begin to. */
export function lockOutWriters(fd: number): boolean {
  return tryLock(fd, F_RDLCK) === 'taken';
}

export function hasWriter(fd: number): boolean {
  try {
    return request(fd, F_OFD_GETLK, F_RDLCK) !== F_UNLCK;
  } catch {
    return false;
  }
}

export function unlock(fd: number): void {
  tryLock(fd, F_UNLCK);
}

/** The kernel grants a write lease only to a file's one opener. False where it grants none at all. */
export function isOnlyOpener(fd: number): boolean {
  try {
    // An open during the lease sends a signal, and the usual one would end dumptop.
    setNumber(fd, F_SETSIG, constants.signals.SIGURG);
    setNumber(fd, F_SETLEASE, F_WRLCK);
    setNumber(fd, F_SETLEASE, F_UNLCK);
    return true;
  } catch {
    return false;
  }
}
