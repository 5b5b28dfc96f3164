import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, constants, fstatSync, openSync, statfsSync, statSync, unlinkSync } from 'node:fs';
import { totalmem } from 'node:os';
import { errorCode } from '../errors.ts';
import { findMountOf } from '../proc/mounts.ts';
import { isOnlyOpener } from './lock.ts';

const LARGE_BYTES = 64 * 2 ** 20;
/** A disk that has moved less between two steps counts as idle: 2 MiB. */
const BUSY_SECTORS = 4096;
/** The free space of a disk says nothing of the room under a user's or a group's quota. */
const QUOTA_OPTION = /^(usr|grp)j?quota/;

/**
 * Keeps descriptor 3 open until its input ends. It then cuts the file down from $1 bytes a step at a time. It pauses at
 * first, and whenever the disk's counters in $2 show other work. However it ends, the kernel frees what is left.
 */
const SCRIPT = `read -r _; bytes=$1 before=0
while bytes=$((bytes - ${LARGE_BYTES})); [ "$bytes" -gt 0 ] && read -r _ _ got _ _ _ put _ waiting _ < "$2"; do
  [ "$waiting" = 0 ] && [ $((got + put - before)) -lt ${BUSY_SECTORS} ] || command -p sleep 0.5
  before=$((got + put))
  command -p truncate -c -s "$bytes" /proc/self/fd/3 || exit
done`;

/** A file that is gone already is no error. `rmSync` would first load Node's code for whole trees. */
export function removeFile(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT') throw error;
  }
}

/**
 * A disk may serve nobody while it discards a whole image, and the next dump would wait seconds to free its first page.
 * Gives the script's arguments for freeing in steps, unless a dump could need the room or someone could read the file.
 */
function planSteps(fd: number): [bytes: string, counters: string] | undefined {
  const mount = findMountOf(fd);
  if (!mount?.options.includes('discard') || mount.options.some((one) => QUOTA_OPTION.test(one))) return undefined;
  const { bavail, bsize } = statfsSync(`/proc/self/fd/${fd}`);
  const { nlink, size } = fstatSync(fd);
  if (bavail * bsize < totalmem() || nlink > 0 || !isOnlyOpener(fd)) return undefined;
  return [`${size}`, `/sys/dev/block/${mount.device}/stat`];
}

/**
 * Removes a file at once. Whoever closes it last waits while its blocks are freed and discarded, which can take as
 * long as reading it did, so a large one is left to a shell.
 */
export function removeQuickly(path: string): void {
  const isLarge = (statSync(path, { throwIfNoEntry: false })?.size ?? 0) >= LARGE_BYTES;
  const fd = isLarge ? openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK) : undefined;
  let shell: ChildProcess | undefined;
  try {
    removeFile(path);
    if (fd === undefined) return;
    const words = ['-c', SCRIPT, 'dumptop-remove', ...(planSteps(fd) ?? ['0'])];
    shell = spawn('/bin/sh', words, { stdio: ['pipe', 'ignore', 'ignore', fd], cwd: '/', env: {} });
    shell.on('error', () => {}).unref();
  } finally {
    if (fd !== undefined) closeSync(fd);
    shell?.stdin?.destroy();
  }
}
