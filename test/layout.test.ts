// Imports point down the list of folders, and never round in a ring. Imports of types count too.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { ROOT } from './support/dumptop.ts';

/** A file may import from its own line and from those below. */
const LAYERS = [
  ['components/'],
  ['src/index.ts'],
  ['src/cli/'],
  ['src/tui/'],
  ['src/watch/', 'src/serve/'],
  ['src/client/'],
  ['src/operations/'],
  ['src/processes/'],
  ['src/engine/'],
  ['src/arch/', 'src/gpu/'],
  ['src/store/', 'src/image/', 'src/areas/', 'src/proc/', 'src/sys/', 'src/text/', 'src/errors.ts'],
];

const isMounting = (from: string, to: string) => from === 'src/tui/mount.tsx' && to.startsWith('components/');
const layerOf = (file: string) => LAYERS.findIndex((starts) => starts.some((start) => file.startsWith(start)));

function readImports() {
  const files = ['src', 'components']
    .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((file) => join(folder, file)))
    .filter((file) => /\.tsx?$/.test(file));
  const importsOf = (file: string) =>
    ts
      .preProcessFile(readFileSync(join(ROOT, file), 'utf8'))
      .importedFiles.map(({ fileName }) => join(dirname(file), fileName))
      .filter((path) => files.includes(path));
  return new Map(files.map((file) => [file, importsOf(file)]));
}

function findCycles(imports: Map<string, string[]>) {
  const cycles: string[] = [];
  const done = new Set<string>();
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (path.includes(file) || done.has(file)) return;
    for (const next of imports.get(file) ?? []) visit(next, [...path, file]);
    done.add(file);
  };
  for (const file of imports.keys()) visit(file, []);
  return cycles;
}

const imports = readImports();

test('no files import each other in a ring', () => {
  expect(findCycles(new Map(Object.entries({ a: ['b'], b: ['c'], c: ['b'] })))).toEqual(['b > c > b']);
  expect(imports.get('src/index.ts')).toContain('src/client/commands.ts');
  expect(findCycles(imports)).toEqual([]);
});

test('imports point down, except that the screen mounts its components', () => {
  expect([...imports.keys()].filter((file) => layerOf(file) < 0)).toEqual([]);
  const upward = [...imports].flatMap(([from, all]) =>
    all.filter((to) => layerOf(to) < layerOf(from) && !isMounting(from, to)).map((to) => `${from} > ${to}`),
  );
  expect([...new Set(upward)]).toEqual([]);
});
