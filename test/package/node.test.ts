// Which Node `npm run package` will carry.
import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { checkNode } from '../../scripts/release/node.js';
import { ROOT, scratchFolder } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';

/** A program in FOLDER/bin that gives this as its version and CPU. */
async function makeNode(folder: string, answer: string, ...flags: string[]) {
  mkdirSync(join(folder, 'bin'), { recursive: true });
  const input = `#include <stdio.h>\nint main(void) { puts("${answer}"); }`;
  await execa('gcc', ['-o', join(folder, 'bin/node'), '-x', 'c', '-', ...flags], { input });
  return join(folder, 'bin/node');
}

const GOOD = `v22.2.0 ${process.arch}`;

describe.skipIf(lacks('choosing a Node', 'gcc', 'libzstd1', 'dpkg-dev'))('a Node to pack', () => {
  test('is taken with the licence beside it, or one that is named', async () => {
    const folder = scratchFolder();
    const path = await makeNode(folder, GOOD);
    const licence = join(folder, 'LICENSE');
    writeFileSync(licence, 'Some other licence');
    expect(() => checkNode(path, undefined)).toThrow("Node's licence is not in");
    writeFileSync(licence, 'Node.js is licensed for use as follows');
    expect(checkNode(path, undefined)).toEqual({ path, licence });
    cpSync(licence, `${licence}.txt`);
    expect(checkNode(path, `${licence}.txt`).licence).toBe(`${licence}.txt`);
  });

  test('is refused for its reason', async () => {
    const folder = scratchFolder();
    const cases = [
      [join(folder, 'absent'), 'there is no'],
      [join(ROOT, 'dist/dumptop.js'), 'not a compiled program'],
      [await makeNode(join(folder, 'other'), 'hello'), 'not a release of Node'],
      [await makeNode(join(folder, 'old'), `v20.9.0 ${process.arch}`), 'needs ^20.15 || >=22.2'],
      // These two lack zlib.crc32.
      [await makeNode(join(folder, '21'), `v21.7.3 ${process.arch}`), 'is Node 21.7.3, and dumptop needs'],
      [await makeNode(join(folder, '22'), `v22.1.0 ${process.arch}`), 'is Node 22.1.0, and dumptop needs'],
      [await makeNode(join(folder, 'cpu'), 'v20.15.0 ppc64'), 'is for ppc64'],
      [await makeNode(join(folder, 'node_modules/node'), GOOD), 'from an npm package'],
    ];
    for (const [path, reason] of cases) expect(() => checkNode(path, undefined)).toThrow(reason);
  });

  test('that needs libraries of its own stops the build, which says what to do', async () => {
    const folder = scratchFolder();
    const node = await makeNode(folder, GOOD, '-Wl,--no-as-needed', '-l:libzstd.so.1');
    const args = ['scripts/release/main.js', '--node', node, '--output', join(folder, 'release')];
    const { exitCode, stderr } = await execa(process.execPath, args, { cwd: ROOT, reject: false });
    expect(stderr).toMatch(/^Cannot .* not self-contained: it needs libzstd\.so\.1\.\n.* --node FOLDER\/bin\/node$/);
    expect([exitCode, existsSync(join(folder, 'release'))]).toEqual([1, false]);
  });
});
