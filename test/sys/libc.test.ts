import { execa } from 'execa';
import { expect, test } from 'vitest';
import { koffi } from '../../src/sys/libc.ts';
import { ROOT } from '../support/dumptop.ts';

const addons = () => process.report.getReport().sharedObjects.filter((path) => path.endsWith('/koffi.node'));

test("the short way to koffi's addon leads to the file that koffi's own loader finds", async () => {
  const { stdout } = await execa(process.execPath, ['-p', `require('koffi'); JSON.stringify((${addons})())`], {
    cwd: ROOT,
  });
  koffi();
  expect(addons()).toHaveLength(1);
  expect(addons()).toEqual(JSON.parse(stdout));
});
