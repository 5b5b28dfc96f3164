// What the screen remembers from one run to the next.
import { mkdirSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { replaceFile } from '../store/replace-file.ts';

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
