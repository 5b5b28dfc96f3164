// The two ways to install the module, from the files that npm ships. It is built on the host and loaded in a guest.
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FIRST_BOOT_MS, lacksGuest } from '../guest/use.ts';
import { Lab } from './lab.ts';

const ROOT = join(import.meta.dirname, '../..');
const BUILD_MS = 600_000;

async function copyPackedSource(folder: string) {
  const { stdout } = await execa('npm', ['pack', '--dry-run', '--json', '--ignore-scripts'], { cwd: ROOT });
  for (const { path } of JSON.parse(stdout)[0].files) {
    if (path.startsWith('kmod/')) cpSync(join(ROOT, path), join(folder, path));
  }
  return join(folder, 'kmod');
}

const WAYS = [
  { way: 'make', kernel: '6.1', command: 'make -C "$0" KVER="$1" C=2 CF=-Wsparse-error install' },
  { way: 'DKMS', kernel: '6.12', command: 'dkms install "$0" -k "$1" && make -C "$0" KVER="$1" C=2 CF=-Wsparse-error' },
] as const;

describe.skipIf(lacksGuest('root', 'dkms', 'kmod', 'sparse')).each(WAYS)('$way on Linux $kernel', (how) => {
  const lab = new Lab();
  const folder = mkdtempSync(join(tmpdir(), 'dumptop-install-'));
  let output = '';

  beforeAll(async () => {
    await lab.boot({ kernel: how.kernel, module: false });
    const { release, headers } = lab.kernel;
    const command = ['sh', '-c', how.command, await copyPackedSource(folder), release];
    const script = join(import.meta.dirname, 'install-aside.sh');
    output = (await execa(script, [folder, release, headers, ...command], { all: true })).all;
    await lab.sh(`cd ${folder}/changes; cp -r --parents etc/modprobe.d usr/lib/modules /`);
  }, FIRST_BOOT_MS + BUILD_MS);
  afterAll(async () => {
    await lab.stop();
    rmSync(folder, { recursive: true, force: true });
  });

  test('the compiler and sparse have nothing to say', () => {
    expect(output).toMatch(/CHECK .*plan\.c/);
    expect(output.match(/.*(warning|error):.*/g)).toBeNull();
  });

  test('doctor gives the steps', async () => {
    expect(await lab.sh('dumptop doctor')).toContain(`sudo dkms install '${ROOT}/kmod'`);
  });

  test('modprobe mounts /proc/dump, and removes the module only when it holds nothing', async () => {
    const script = `modprobe dump; modprobe dump; grep -c dumpfs /proc/mounts; p=$(subject plain); dump $p
      error modprobe -r dump > log; restore $p; ask $p
      modprobe -r dump; grep -c dump /proc/modules || :`;
    expect(await lab.lines(script)).toEqual(['1', 'whole', '0']);
  });

  test('on a kernel that lacks a function, loading fails and names it', async () => {
    // The name is misspelt in the module, whose signature then has to go.
    const [log] =
      await lab.lines(`objcopy "$(modinfo -n dump)" plain.ko; sed s/swp_swapcount/swp_swapcounx/g plain.ko > lacking.ko
      error insmod lacking.ko > log; [ ! -e /proc/dump ]; dmesg -t | grep 'cannot load'`);
    expect(log).toContain("this kernel's swp_swapcounx() was not found");
  });
});
