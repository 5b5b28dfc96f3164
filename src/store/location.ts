// Where this user's files go, by the environment.
import { existsSync, statSync } from 'node:fs';
import { userInfo } from 'node:os';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { Failure } from '../errors.ts';
import { warnOnce } from '../sys/warnings.ts';
import { isTrustedOwner } from './folder.ts';

/** As a unit file, a crontab or quotes leave it. */
const UNEXPANDED_HOME = /^(~|\$HOME|\$\{HOME\})(?=\/|$)/;

const isRoot = (): boolean => process.geteuid?.() === 0;
const isAnothers = (path: string): boolean => existsSync(path) && !isTrustedOwner(statSync(path).uid);

/** `sudo -E` hands root the caller's folders, and what root made there would shut the caller out. */
export function isRootInAnothersFolder(path: string): boolean {
  return isRoot() && path !== '/' && (isAnothers(path) || isRootInAnothersFolder(dirname(path)));
}

/** Absolute, and never the home of whoever ran `sudo -E`. */
export function homeFolder({ HOME }: NodeJS.ProcessEnv = process.env): string {
  if (HOME && isAbsolute(HOME) && !isRootInAnothersFolder(HOME)) return HOME;
  try {
    return userInfo().homedir;
  } catch {
    throw new Failure('usage', 'this user has no home folder', 'Set HOME or DUMPTOP_DIR to an absolute path.');
  }
}

function namedStore(value: string, env: NodeJS.ProcessEnv): string {
  const literal = resolve(value);
  if (isAbsolute(value)) return literal;
  // Version 0.1 made a folder named `~`, and a process may be waiting for an image in it.
  if (!existsSync(literal)) {
    if (UNEXPANDED_HOME.test(value)) return resolve(value.replace(UNEXPANDED_HOME, () => homeFolder(env)));
    if (value.startsWith('~')) throw new Failure('usage', `expected an absolute path for DUMPTOP_DIR, got ${value}`);
  }
  warnOnce(`DUMPTOP_DIR is not absolute, so the store is ${literal} here, and is not found from another folder`);
  return literal;
}

export function storePath(env: NodeJS.ProcessEnv = process.env): string {
  if (env.DUMPTOP_DIR) return namedStore(env.DUMPTOP_DIR, env);
  const state = env.XDG_STATE_HOME;
  if (state && isAbsolute(state) && !isAnothers(state)) {
    const path = join(state, 'dumptop');
    // Version 0.1 made it under `sudo -E` too.
    if (existsSync(path) || !isRootInAnothersFolder(state)) return path;
  }
  return isRoot() ? '/var/lib/dumptop' : join(homeFolder(env), '.local/state/dumptop');
}
