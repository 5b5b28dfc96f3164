// What the screen remembers from one run to the next.
import { mkdirSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { sortsDescending } from '../processes/sort-keys.ts';
import { replaceFile } from '../store/replace-file.ts';
import type { ScreenOptions } from './options.ts';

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
  return join(config && isAbsolute(config) ? config : join(homedir(), '.config'), 'dumptop/screen.json');
}

/** Whatever is missing or damaged has its default. */
export function loadSettings(): Settings {
  try {
    // The decoder drops the byte-order mark that some editors add.
    const saved = JSON.parse(new TextDecoder().decode(readFileSync(settingsPath())));
    const valid = Object.entries(DEFAULT_SETTINGS).filter(([name, value]) => typeof saved[name] === typeof value);
    return { ...DEFAULT_SETTINGS, ...Object.fromEntries(valid.map(([name]) => [name, saved[name]])) };
  } catch {
    return { ...DEFAULT_SETTINGS };
  }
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
    // Under `sudo -E`, root must leave no files of its own in the caller's home.
    if (ownerOf(dirname(path)) !== process.geteuid?.()) return;
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    replaceFile(path, `${JSON.stringify(settings, undefined, 2)}\n`);
  } catch {
    // A read-only home costs only the memory of a sort order.
  }
}
