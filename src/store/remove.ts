import { spawn } from 'node:child_process';
import { closeSync, constants, openSync, statSync, unlinkSync } from 'node:fs';
import { errorCode } from '../errors.ts';

const LARGE_BYTES = 64 * 2 ** 20;

/** A file that is gone already is no error. `rmSync` would first load Node's code for whole trees. */
export function removeFile(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT') throw error;
  }
}

/** Has a shell keep the file open until dumptop has let go of it. */
function handOver(path: string): () => void {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const child = spawn('/bin/sh', ['-c', 'read -r _'], { stdio: ['pipe', 'ignore', 'ignore', fd], cwd: '/' });
    child.on('error', () => {}).unref();
    return () => child.stdin?.destroy();
  } finally {
    closeSync(fd);
  }
}

/**
 * Removes a file at once. Whoever closes it last waits while its blocks are freed and discarded, which can take as
 * long as reading it did, so a large one is left to a shell that ends straight after.
 */
export function removeQuickly(path: string): void {
  const isLarge = (statSync(path, { throwIfNoEntry: false })?.size ?? 0) >= LARGE_BYTES;
  const release = isLarge ? handOver(path) : undefined;
  try {
    removeFile(path);
  } finally {
    release?.();
  }
}
