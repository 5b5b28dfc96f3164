import { mkdirSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { execa, type Options } from 'execa';
import { expect, onTestFinished } from 'vitest';
import { removeFolder } from '../../screenshots/remove-folder.ts';

export const ROOT = join(import.meta.dirname, '../..');
export const DUMPTOP = join(ROOT, 'dist/dumptop.js');

/** A folder on a real disk (/tmp may be a tmpfs), removed when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync('/var/tmp/dumptop-test-');
  onTestFinished(() => removeFolder(folder));
  return folder;
}

/** The built dumptop with a store of its own, for the length of one test. */
export function sandbox() {
  const folder = scratchFolder();
  const store = join(folder, 'store');
  mkdirSync(store, 0o700);
  const watcherFolders = { DUMPTOP_RUN_DIR: join(folder, 'watchers'), DUMPTOP_LOG_DIR: join(folder, 'watch-log') };
  // Loading extra certificates can triple the time that Node takes to start.
  const env = { DUMPTOP_DIR: store, ...watcherFolders, NODE_EXTRA_CA_CERTS: undefined };
  const run = (args: Array<string | number>, options: Options = {}) =>
    execa(process.execPath, [DUMPTOP, ...args.map(String)], {
      cwd: folder,
      reject: false,
      ...options,
      env: { ...env, ...options.env },
    });
  /** Runs with --json, expects success, and returns what it printed. */
  const json = async (...args: Array<string | number>) => {
    const { exitCode, stdout, stderr } = await run([...args, '--json']);
    expect({ exitCode, stderr }).toEqual({ exitCode: 0, stderr: '' });
    return JSON.parse(String(stdout));
  };
  /** A bash line in which `dumptop` is this dumptop. */
  const shell = (line: string) =>
    execa('bash', ['-o', 'pipefail', '-c', `dumptop() { "$NODE" "$DUMPTOP" "$@"; }\n${line}`], {
      cwd: folder,
      reject: false,
      env: { ...env, NODE: process.execPath, DUMPTOP },
    });
  return { folder, store, env, run, json, shell };
}
