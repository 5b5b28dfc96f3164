// What the tests need of the machine, and how to install it.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** @typedef {'apt-get' | 'dnf' | 'zypper' | 'pacman' | 'apk'} Manager */
/** @typedef {{ check: string } & Partial<Record<Manager, string>>} Need */

/**
 * All that `npm test` needs, under Debian's names. `check` is a shell line that succeeds where the need is met.
 * A manager is named where its packages are called otherwise.
 * @type {Record<string, Need>}
 */
const QUICK = {
  gcc: {
    check: `printf '#include <stdio.h>\\n#include <linux/futex.h>\\n' | gcc -E -`,
    'apt-get': 'gcc libc6-dev',
    apk: 'gcc musl-dev linux-headers',
  },
  tmux: { check: 'command -v tmux' },
  python3: { check: 'command -v python3', pacman: 'python' },
  procps: { check: 'pgrep --version', dnf: 'procps-ng', pacman: 'procps-ng', apk: 'procps-ng' },
  gzip: { check: 'command -v gzip' },
  zstd: { check: 'command -v zstd' },
  libzstd1: {
    check: 'gcc -shared -o /dev/null -l:libzstd.so.1',
    dnf: 'libzstd',
    pacman: 'zstd',
    apk: 'zstd-libs',
  },
  'util-linux-extra': {
    check: 'command -v fincore',
    dnf: 'util-linux',
    zypper: 'util-linux',
    pacman: 'util-linux',
    apk: 'util-linux-misc',
  },
};

/** @type {Record<Manager, string[]>} */
const INSTALL = {
  'apt-get': ['install', '-qq', '-y', '--no-install-recommends'],
  dnf: ['install', '-y'],
  zypper: ['--non-interactive', 'install'],
  pacman: ['-S', '--needed', '--noconfirm'],
  apk: ['add'],
};

const POLICY = '/usr/sbin/policy-rc.d';
/** Debian would start these, now and at every boot. The tests run their own. */
const SERVICES = ['mariadb-server', 'munge', 'postgresql', 'prometheus', 'redis-server', 'slurmctld', 'slurmd'];

export const QUICK_NEEDS = Object.keys(QUICK);
export const FULL_NEEDS = [...new Set([...QUICK_NEEDS, ...readDebianList()])];

/** @returns {string[]} */
function readDebianList() {
  return readFileSync(join(import.meta.dirname, '../test/packages.txt'), 'utf8').match(/^[a-z0-9][\w.+-]*/gm) ?? [];
}

/** @param {string} line */
function succeeds(line) {
  return spawnSync('/bin/sh', ['-c', line], { stdio: 'ignore' }).status === 0;
}

/**
 * @param {readonly string[]} needs
 * @returns {string[]}
 */
export function findMissing(needs) {
  const query = spawnSync('dpkg-query', ['-W', '-f', `\${db:Status-Status} \${Package}\\n`], { encoding: 'utf8' });
  const installed = new Set((query.stdout ?? '').split('\n'));
  return needs.filter((name) => (QUICK[name] ? !succeeds(QUICK[name].check) : !installed.has(`installed ${name}`)));
}

/**
 * The command that installs these needs on this machine, as far as its package manager has them.
 * @param {readonly string[]} needs
 * @returns {string[] | undefined}
 */
export function findInstallCommand(needs) {
  const manager = /** @type {Manager[]} */ (Object.keys(INSTALL)).find((name) => succeeds(`command -v ${name}`));
  if (!manager) return undefined;
  const offered = needs.filter((name) => manager === 'apt-get' || QUICK[name]);
  const packages = new Set(offered.flatMap((name) => (QUICK[name]?.[manager] ?? name).split(' ')));
  return packages.size > 0 ? [manager, ...INSTALL[manager], ...packages] : undefined;
}

/**
 * A failure is left for the caller to find, as needs that are still missing.
 * @param {readonly string[]} command
 */
export function install([manager = '', ...args]) {
  /** @type {import('node:child_process').SpawnSyncOptions} */
  const options = { stdio: 'inherit', env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } };
  if (manager !== 'apt-get') {
    spawnSync(manager, args, options);
    return;
  }
  spawnSync(manager, ['update', '-qq'], options);
  const services = args.filter((name) => SERVICES.includes(name));
  const needsPolicy = services.length > 0 && !existsSync(POLICY);
  if (needsPolicy) writeFileSync(POLICY, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  try {
    spawnSync(manager, args, options);
  } finally {
    if (needsPolicy) rmSync(POLICY);
  }
  for (const name of services) spawnSync('systemctl', ['disable', name.replace('mariadb-server', 'mariadb')]);
}
