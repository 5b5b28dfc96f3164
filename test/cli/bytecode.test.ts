import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';

test("bytecode is used only by the Node that made it, since another's may crash V8", async () => {
  const copy = join(sandbox().folder, 'dist');
  cpSync(dirname(DUMPTOP), copy, { recursive: true });
  // The bytecode keeps the old version, so the answer tells which of the two ran.
  const { version } = JSON.parse(readFileSync(join(dirname(DUMPTOP), '../package.json'), 'utf8'));
  const other = version.replace(/\d/g, '7');
  const edit = (name: string, from: string, to: string) =>
    writeFileSync(join(copy, name), readFileSync(join(copy, name), 'latin1').replaceAll(from, to), 'latin1');
  const run = async () => (await execa(process.execPath, [join(copy, 'dumptop.js'), '--version'])).stdout;

  edit('commands.js', `"${version}"`, `"${other}"`);
  expect(await run()).toBe(version);
  edit('commands.cache', `\n${process.arch} `, `\n${process.arch.toUpperCase()} `);
  expect(await run()).toBe(other);
});
