import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { errorCode } from '../src/errors.ts';

const TRIES = 20;

/** A program that has just been told to end may still write here, as a shell does its history. */
export function removeFolder(folder: string): void {
  for (let attempt = 1; ; attempt++) {
    try {
      rmSync(folder, { recursive: true, force: true });
      return;
    } catch (error) {
      if (errorCode(error) !== 'ENOTEMPTY' || attempt === TRIES) throw error;
      spawnSync('sleep', ['0.1']);
    }
  }
}
