// `npm test`: installs what the tests need, builds, and runs vitest with any further arguments.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const POLICY = '/usr/sbin/policy-rc.d';
/** Debian would start these, now and at every boot. The tests run their own, and earlyoom only in a guest. */
const SERVICES = ['earlyoom', 'munge', 'postgresql', 'redis-server', 'slurmctld', 'slurmd'];
const isRoot = process.getuid?.() === 0;

/** @returns {string[]} */
function missingPackages() {
  const wanted = readFileSync(join(root, 'test/packages.txt'), 'utf8').match(/^[a-z0-9][\w.+-]*/gm) ?? [];
  const query = spawnSync('dpkg-query', ['-W', '-f', `\${db:Status-Status} \${Package}\\n`], { encoding: 'utf8' });
  const installed = new Set((query.stdout ?? '').split('\n'));
  return wanted.filter((name) => !installed.has(`installed ${name}`));
}

/** @param {string[]} packages */
function install(packages) {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  execFileSync('apt-get', ['update', '-qq'], { stdio: 'inherit', env });
  const hasPolicy = existsSync(POLICY);
  if (!hasPolicy) writeFileSync(POLICY, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  try {
    execFileSync('apt-get', ['install', '-qq', '-y', '--no-install-recommends', ...packages], {
      stdio: 'inherit',
      env,
    });
  } finally {
    if (!hasPolicy) rmSync(POLICY);
  }
  for (const name of packages) if (SERVICES.includes(name)) spawnSync('systemctl', ['disable', name]);
}

let missing = missingPackages();
if (missing.length > 0 && isRoot) {
  install(missing);
  missing = missingPackages();
}
if (missing.length > 0) {
  console.error(`Some tests will be skipped. To run them:\n  sudo apt-get install ${missing.join(' ')}`);
}
await import('./build.js');
const vitest = spawnSync(join(root, 'node_modules/.bin/vitest'), ['run', ...process.argv.slice(2)], {
  cwd: root,
  stdio: 'inherit',
  env: { ...process.env, DUMPTOP_TEST_MISSING: missing.join(' ') },
});
process.exitCode = vitest.status ?? 1;
