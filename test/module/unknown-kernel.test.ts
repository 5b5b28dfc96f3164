import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { findKernel, makeModule } from '../guest/kernel.ts';
import { FIRST_BOOT_MS, lacksGuest } from '../guest/use.ts';

/** What make says after any failure, and what kbuild says of a missing pahole. */
const KBUILD_REMARKS = /^make(\[\d\])?: \*\*\* (\[|Waiting)|pahole|The kernel was built with|You are using/;

test.skipIf(lacksGuest()).each([
  ['6.1', 6, 0],
  ['newest', 7, 4],
] as const)(
  'with the headers of %s calling themselves %i.%i, the build ends with one message before it compiles anything, and cleaning works',
  async (series, major, minor) => {
    const kernel = await findKernel(series);
    const folder = mkdtempSync(join(tmpdir(), 'dumptop-unknown-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    // These override the first lines of the kernel's own Makefile.
    const version = [`VERSION=${major}`, `PATCHLEVEL=${minor}`];

    const { exitCode, stderr } = await makeModule(kernel, folder, ...version).catch((failure) => failure);
    expect(exitCode).toBe(2);
    expect(stderr.split('\n').filter((line) => !KBUILD_REMARKS.test(line))).toEqual([
      expect.stringContaining(`is for Linux 6.1 to 7.3, and this is ${major}.${minor}. dumptop goes on with ptrace`),
    ]);
    expect(readdirSync(folder).filter((name) => /^\w+\.o$/.test(name))).toEqual([]);
    await makeModule(kernel, folder, ...version, 'clean');
  },
  FIRST_BOOT_MS,
);
