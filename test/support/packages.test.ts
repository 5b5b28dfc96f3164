// On machines that have nothing but the programs that each test gives them.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { findInstallCommand, findMissing, install, QUICK_NEEDS } from '../../scripts/packages.js';
import { scratchFolder } from './dumptop.ts';

/** Each program succeeds, and notes how it was called in the file that this returns. */
function machineWith(...programs: string[]) {
  const folder = scratchFolder();
  const log = join(folder, 'log');
  for (const name of programs)
    writeFileSync(join(folder, name), `#!/bin/sh\necho ${name} "$@" >> ${log}\n`, { mode: 0o755 });
  vi.stubEnv('PATH', folder);
  return log;
}

afterEach(() => vi.unstubAllEnvs());

test('the quick needs are found without dpkg, and the others are not', () => {
  machineWith('gcc', 'python3', 'pgrep', 'gzip', 'zstd', 'fincore');
  expect(findMissing([...QUICK_NEEDS, 'chromium'])).toEqual(['tmux', 'chromium']);
});

test.each([
  ['apt-get', /^apt-get update.*\napt-get install .* gcc libc6-dev python3 procps chromium\n$/],
  ['dnf', /^dnf install -y gcc python3 procps-ng\n$/],
  ['zypper', /^zypper --non-interactive install gcc python3 procps\n$/],
  ['pacman', /^pacman -S .* gcc python procps-ng\n$/],
  ['apk', /^apk add gcc musl-dev linux-headers python3 procps-ng\n$/],
])('%s is asked for the packages by its own names', (manager, calls) => {
  const log = machineWith(manager);
  const command = findInstallCommand(['gcc', 'python3', 'procps', 'chromium']);
  expect(existsSync(log)).toBe(false);
  install(command);
  expect(readFileSync(log, 'utf8')).toMatch(calls);
});

test('with no known package manager, there is no command', () => {
  machineWith();
  expect(findInstallCommand(['gcc'])).toBeUndefined();
});
