// What the screen remembers from one run to the next.
import { existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { toFailure } from '../errors.ts';
import { SORT_KEYS, sortsDescending } from '../processes/sort-keys.ts';
import { homeFolder, isRootInAnothersFolder } from '../store/location.ts';
import { replaceFile } from '../store/replace-file.ts';
import { warnOnce } from '../sys/warnings.ts';
import type { ScreenOptions } from './options.ts';

const MAX_BYTES = 64 * 1024;

export interface Settings {
  sortBy: string;
  isDescending: boolean;
  isTree: boolean;
  /** It goes before the tree. */
  isByApplication: boolean;
  showsKernelThreads: boolean;
  showsPaths: boolean;
  mapsSortBy: string;
  mapsIsDescending: boolean;
}

export const DEFAULT_SETTINGS: Readonly<Settings> = {
  sortBy: 'rss',
  isDescending: true,
  isTree: false,
  isByApplication: false,
  showsKernelThreads: false,
  showsPaths: false,
  mapsSortBy: 'rss',
  mapsIsDescending: true,
};

function settingsPath(): string {
  const config = process.env.XDG_CONFIG_HOME;
  return join(config && isAbsolute(config) ? config : join(homeFolder(), '.config'), 'dumptop/screen.json');
}

function isValid(name: keyof Settings, value: unknown): boolean {
  return name === 'sortBy' ? SORT_KEYS.some((key) => key === value) : typeof value === typeof DEFAULT_SETTINGS[name];
}

function readSaved(path: string): Record<string, unknown> {
  const stats = existsSync(path) && statSync(path);
  // A link to /dev/null is a way to have nothing remembered.
  if (!stats || stats.isCharacterDevice()) return {};
  if (!stats.isFile() || stats.size > MAX_BYTES) throw new Error('expected a small file');
  // The decoder drops the byte-order mark that some editors add.
  const saved = JSON.parse(new TextDecoder().decode(readFileSync(path)));
  if (saved?.constructor !== Object) throw new Error('expected a JSON object');
  return saved;
}

/** Whatever is missing or damaged has its default, and damage gets a warning. */
export function loadSettings(): Settings {
  const settings = { ...DEFAULT_SETTINGS };
  let path: string | undefined;
  try {
    path = settingsPath();
    const saved = Object.entries(readSaved(path)).filter(([name]) => Object.hasOwn(settings, name));
    const valid = saved.filter(([name, value]) => isValid(name as keyof Settings, value));
    Object.assign(settings, Object.fromEntries(valid));
    const wrong = saved.find((entry) => !valid.includes(entry));
    if (wrong) throw new Error(`${wrong[0]} has a wrong value`);
  } catch (error) {
    const cause = error instanceof SyntaxError ? 'expected JSON' : toFailure(error).message;
    if (path) warnOnce(`${path} is damaged (${cause}), so defaults are used`);
  }
  return settings;
}

/** For this run. A flag switches to a view that has what it asks for. */
export function withFlags(settings: Settings, { sortKey, tree }: Pick<ScreenOptions, 'sortKey' | 'tree'>): Settings {
  return {
    ...settings,
    ...(sortKey && { sortBy: sortKey, isDescending: sortsDescending(sortKey) }),
    ...((tree || sortKey === 'total') && { isTree: true, isByApplication: false }),
    ...(sortKey === 'trend' && { isByApplication: false }),
  };
}

/** What a key has changed is remembered, and what a flag has is not. */
export function withChanges(remembered: Settings, before: Settings, after: Settings): Settings {
  const changes = Object.entries(after).filter(([name, value]) => value !== before[name as keyof Settings]);
  const { sortBy, isDescending } = after;
  const isSortedAnew = sortBy !== before.sortBy || isDescending !== before.isDescending;
  return { ...remembered, ...Object.fromEntries(changes), ...(isSortedAnew && { sortBy, isDescending }) };
}

function ownerOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.uid ?? ownerOf(dirname(path));
}

export function saveSettings(settings: Settings): void {
  try {
    const path = settingsPath();
    if (ownerOf(dirname(path)) !== process.geteuid?.() || isRootInAnothersFolder(dirname(path))) return;
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    replaceFile(path, `${JSON.stringify(settings, undefined, 2)}\n`);
  } catch {
    // A read-only home costs only the memory of a sort order.
  }
}
