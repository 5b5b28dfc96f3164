import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { ROOT, scratchFolder } from '../support/dumptop.ts';

test("a command does not run another build's bytecode, as in the middle of an upgrade, nor another Node's", async () => {
  const dist = scratchFolder();
  cpSync(join(ROOT, 'dist'), dist, { recursive: true });
  const file = join(dist, 'commands.js');
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const changed = 'x'.repeat(version.length);
  const source = readFileSync(file, 'latin1').replaceAll(`"${version}"`, `"${changed}"`);
  const versionWith = async (text: string) => {
    writeFileSync(file, text, 'latin1');
    return (await execa(process.execPath, [join(dist, 'dumptop.js'), '--version'])).stdout;
  };
  // With the first line left alone the bytecode is used, which shows that V8 would not notice.
  expect(await versionWith(source)).toBe(version);
  expect(await versionWith(`//x${source.slice(3)}`)).toBe(changed);
  const cache = join(dist, 'commands.cache');
  writeFileSync(cache, readFileSync(cache, 'latin1').replace(process.arch, process.arch.toUpperCase()), 'latin1');
  expect(await versionWith(source)).toBe(changed);
});
