// Which tier a test file is in. vitest.config.ts states the rule.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { QUICK_NEEDS } from '../../scripts/packages.js';
import { RIGHTS } from './needs.ts';

export type Tier = 'quick' | 'full';

const TESTS = join(import.meta.dirname, '..');
const CALLS_OF_LACKS = /(?<!function )\blacks\(\s*(?:'[^']*'|"[^"]*"|`[^`]*`|[^,]+),([^)]*)\)/g;

/** The text of a file and of the files under `top` that it imports, however indirectly. */
function readWithHelpers(file: string, top: string, seen = new Set<string>()): string[] {
  if (seen.has(file) || !file.startsWith(top)) return [];
  seen.add(file);
  const text = readFileSync(file, 'utf8');
  const imports = [...text.matchAll(/^import (?!type )[^;]*? from '(\.[^']*\.tsx?)';/gm)];
  const helpers = imports.flatMap(([, path = '']) => readWithHelpers(resolve(dirname(file), path), top, seen));
  return [text.replace(/^\s*(\/\/|\/?\*).*/gm, ''), ...helpers];
}

/** What a file asks `lacks` for, as its source spells it. */
export function needsOf(file: string, top = TESTS) {
  const calls = readWithHelpers(file, top).flatMap((text) => [...text.matchAll(CALLS_OF_LACKS)]);
  return calls.flatMap(([, list = '']) => list.match(/[^\s,]+/g) ?? []);
}

export function tierOf(file: string, top = TESTS): Tier {
  if (/\.slow\.test\.tsx?$/.test(file)) return 'full';
  const quick = [...QUICK_NEEDS, ...RIGHTS].map((need) => `'${need}'`);
  return needsOf(file, top).every((need) => quick.includes(need)) ? 'quick' : 'full';
}

/** The test files of a tier, as paths from the top of the repository. */
export function listTier(tier: string) {
  return readdirSync(TESTS, { recursive: true, encoding: 'utf8' })
    .filter((file) => /\.test\.tsx?$/.test(file) && tierOf(join(TESTS, file)) === tier)
    .map((file) => join('test', file));
}
