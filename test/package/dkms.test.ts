// The dumptop-dkms package, in a guest whose module holds a process.
import { mkdtempSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FIRST_BOOT_MS, lacksGuest } from '../guest/use.ts';
import { Lab } from '../module/lab.ts';
import { NEW, OLD } from './checkout.ts';
import { buildDkmsDeb, prepareDkms } from './dkms-setup.ts';

describe.skipIf(lacksGuest('dkms', 'kmod', 'systemd'))('dumptop-dkms', { timeout: FIRST_BOOT_MS }, () => {
  const lab = new Lab();
  let folder = '';
  let setUp = '';
  let pid = '';
  const run = async (script: string) =>
    (await lab.lines(`exec 2>&1; ${setUp}\n${script}`, { seconds: 600 })).join('\n');

  beforeAll(async () => {
    folder = mkdtempSync('/var/tmp/dumptop-test-');
    await Promise.all([buildDkmsDeb(folder, OLD), buildDkmsDeb(folder, NEW), lab.boot({ module: false })]);
    setUp = await prepareDkms(folder, OLD, lab.kernel);
  }, FIRST_BOOT_MS);
  afterAll(async () => {
    await lab.stop();
    rmSync(folder, { recursive: true, force: true });
  });

  test('it installs without loading the module, which modules-load.d then loads and mounts', async () => {
    await run(`add_kernel $(uname -r); dpkg -i ${folder}/${OLD}.deb; [ ! -e /proc/dumps ]
      echo dump > dump.conf; /lib/systemd/systemd-modules-load $PWD/dump.conf`);
    pid = await run('p=$(subject plain); dump $p; echo $p');
    expect(await run(`state ${pid}`)).toBe('dumped');
  });

  test('an upgrade leaves the loaded module, and its process', async () => {
    expect(await run(`dpkg -i ${folder}/${NEW}.deb`)).toContain('the module that was loaded stays in use');
    expect(await run(`ls /var/lib/dkms/dump | grep -v ^kernel-; state ${pid}`)).toBe(`${NEW}\ndumped`);
    expect(await run('modinfo -n dump')).toContain('updates/dkms/dump.ko');
  });

  test('so does a purge, which says how to get the process back and then unload the module', async () => {
    const said = await run('dpkg --purge dumptop-dkms');
    expect(said).toMatch(new RegExp(`holds these processes: ${pid}\\n.*cat IMAGE > /proc/dump/PID`));
    expect(await run("find /lib/mod{ules,probe.d} /var/lib/dkms /etc/{kernel,modprobe.d} -name 'dump*'")).toBe('');
    const unload = /once it holds nothing: (.*)/.exec(said)?.[1];
    expect(await run(`error rmmod dump; restore ${pid}; ask ${pid}; ${unload}; [ ! -e /proc/dumps ]`)).toBe(
      'Module dump is in use\nwhole',
    );
  });
});
