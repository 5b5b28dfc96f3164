// Filling a package's folder. Modes are set here, so that those of the checkout don't matter.
import { chmodSync, copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');
/** @type {{ version: string, engines: { node: string } }} */
export const PROJECT = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

export const PROGRAM_MODE = 0o755;
const DATA_MODE = 0o644;

/** @param {string} path @param {string | Buffer} content */
export function put(path, content, mode = DATA_MODE) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  chmodSync(path, mode);
}

/** @param {string} from @param {string} to */
export function copy(from, to, mode = DATA_MODE) {
  mkdirSync(dirname(to), { recursive: true });
  copyFileSync(from, to);
  chmodSync(to, mode);
}

/** The files at any depth, as sorted paths from the folder. */
export function listFiles(/** @type {string} */ folder) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
    .sort();
}
