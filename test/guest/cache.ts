import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'dumptop-test');

/** A folder that `make` fills once for each content of `inputs`. Test files that want it meanwhile wait. */
export function cached(name: string, inputs: readonly string[], make: (folder: string) => Promise<unknown>) {
  return cachedOnce(name, Buffer.concat(inputs.map((input) => readFileSync(input))), make);
}

/** Gives the function that unlocks the file. The lock also ends with this process. */
async function lock(path: string) {
  const holder = spawn('flock', [path, 'sh', '-c', 'echo; read -r _'], { stdio: ['pipe', 'pipe', 'inherit'] });
  await once(holder.stdout, 'readable');
  return () => holder.stdin.end();
}

/** The same as `cached`, once for each `key`. */
export async function cachedOnce(name: string, key: string | Buffer, make: (folder: string) => Promise<unknown>) {
  const folder = join(CACHE, `${name}-${createHash('sha256').update(key).digest('hex').slice(0, 16)}`);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const unlock = await lock(`${folder}.lock`);
  const unfinished = mkdtempSync(`${folder}.`);
  try {
    if (existsSync(folder)) return folder;
    await make(unfinished);
    renameSync(unfinished, folder);
    return folder;
  } finally {
    rmSync(unfinished, { recursive: true, force: true });
    unlock();
  }
}
