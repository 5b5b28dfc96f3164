// node scripts/test.js quick|full [--only] [vitest's arguments]: installs what a tier needs, builds, and runs it.
// `full` includes `quick`, unless --only follows.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { FULL_NEEDS, findInstallCommand, findMissing, install, QUICK_NEEDS } from './packages.js';

const root = join(import.meta.dirname, '..');
const [tier, ...args] = process.argv.slice(2);
const isFull = tier === 'full';

const DOWNLOADS = `The full tests also download four Debian kernels with their headers, compilers for them and an arm64 system, which are
unpacked in ~/.cache/dumptop-test (3 GB) and booted only under QEMU; a bare Debian 12; and, into scratch folders,
Node 22 and 24 from conda-forge and dumptop's dependencies from npm. The soak adds two kernels, and Debian's ZFS.`;

/** @param {readonly string[]} needs */
function provide(needs) {
  const command = findInstallCommand(findMissing(needs));
  if (command && process.getuid?.() === 0) {
    console.error(`Installing what the tests need:\n  ${command.join(' ')}`);
    if (isFull && process.stdin.isTTY) {
      console.error('Press Enter to go on, or Ctrl-C to stop.');
      if (spawnSync('/bin/sh', ['-c', 'read -r answer'], { stdio: 'inherit' }).status !== 0) process.exit(1);
    }
    install(command);
  }
  const missing = findMissing(needs);
  if (missing.length === 0) return;
  console.error(`Tests that need these will be skipped: ${missing.join(', ')}`);
  const remedy = findInstallCommand(missing);
  if (remedy) console.error(`To run them:\n  sudo ${remedy.join(' ')}`);
}

if (isFull) console.error(DOWNLOADS);
provide(isFull ? FULL_NEEDS : QUICK_NEEDS);
await import('./build.js');
const vitest = spawnSync(join(root, 'node_modules/.bin/vitest'), ['run', ...args.filter((arg) => arg !== '--only')], {
  cwd: root,
  stdio: 'inherit',
  env: { ...process.env, DUMPTOP_TEST_TIER: isFull && !args.includes('--only') ? '' : tier },
});
process.exitCode = vitest.status ?? 1;
