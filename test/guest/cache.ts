import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'dumptop-test');

/** A folder that `make` fills once for each content of `inputs`. Test files may race for it: the first rename wins. */
export function cached(name: string, inputs: readonly string[], make: (folder: string) => Promise<unknown>) {
  return cachedOnce(name, Buffer.concat(inputs.map((input) => readFileSync(input))), make);
}

/** The same, once for each `key`. */
export async function cachedOnce(name: string, key: string | Buffer, make: (folder: string) => Promise<unknown>) {
  const folder = join(CACHE, `${name}-${createHash('sha256').update(key).digest('hex').slice(0, 16)}`);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${folder}.`);
  try {
    await make(draft);
    renameSync(draft, folder);
  } catch (error) {
    rmSync(draft, { recursive: true, force: true });
    if (!existsSync(folder)) throw error;
  }
  return folder;
}
