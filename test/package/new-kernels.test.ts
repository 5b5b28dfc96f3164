// What dumptop-dkms does when kernels come. That needs no guest, so it is installed in a view of this machine's files.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { findKernel } from '../guest/kernel.ts';
import { FIRST_BOOT_MS, lacksGuest } from '../guest/use.ts';
import { ROOT } from '../support/dumptop.ts';
import { OLD } from './checkout.ts';
import { buildDkmsDeb, prepareDkms } from './dkms-setup.ts';

describe.skipIf(lacksGuest('root', 'dkms', 'kmod'))('dumptop-dkms', { timeout: FIRST_BOOT_MS }, () => {
  test("builds for each kernel that it can, and fails neither its own installation nor a kernel's", async () => {
    const folder = mkdtempSync(join(tmpdir(), 'dumptop-install-'));
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    const [kernel] = await Promise.all([findKernel('6.12'), buildDkmsDeb(folder, OLD)]);
    const script = `${await prepareDkms(folder, OLD, kernel)}
      # As Debian's kernel packages do, whose installation fails if a hook does.
      install_kernel() { add_kernel $1; run-parts --exit-on-error --regex 'dkms$' --arg=$1 /etc/kernel/$2; }
      add_kernel 5.10.0-1; dpkg -i ${folder}/${OLD}.deb
      install_kernel 6.13.0-1 header_postinst.d
      install_kernel 6.5.0-1 postinst.d
      install_kernel 7.30.0-1 postinst.d
      find /lib/modules -name dump.ko -printf 'built: %p\\n'
      dpkg --remove dumptop-dkms; echo removed
      install_kernel 6.14.0-1 postinst.d
      find /lib/modules -name dump.ko -printf 'built: %p\\n'`;
    const aside = [folder, kernel.release, kernel.headers, 'bash', '-ec', script];
    const { all } = await execa(join(ROOT, 'test/module/install-aside.sh'), aside, { all: true });
    expect(all.match(/^(dumptop-dkms: no module|built:|removed).*/gm)).toEqual([
      expect.stringMatching(/Linux 5\.10\.0-1: .* does not know that kernel\. dumptop uses ptrace there\.$/),
      expect.stringMatching(/Linux 6\.5\.0-1: the build failed/),
      expect.stringMatching(/Linux 7\.30\.0-1: .* does not know that kernel/),
      'built: /lib/modules/6.13.0-1/updates/dkms/dump.ko',
      'removed',
    ]);
  });
});

test('dkms.conf takes the kernels that Kbuild knows, and no others', () => {
  const read = (file: string) => readFileSync(join(ROOT, 'kmod', file), 'utf8');
  const range = new RegExp(/^BUILD_EXCLUSIVE_KERNEL="(.*)"/m.exec(read('dkms.conf'))?.[1] ?? '');
  const known = /^dump-known := (.*)/m
    .exec(read('Kbuild'))?.[1]
    ?.replace(/\$\(addprefix (\S+),(.*?)\)/g, (_, prefix, words) => words.replace(/\S+/g, `${prefix}$&`));
  const all = [5, 6, 7, 8].flatMap((major) => Array.from({ length: 40 }, (_, minor) => `${major}.${minor}`));
  expect(all.filter((version) => range.test(`${version}.0-1-amd64`)).join(' ')).toBe(known);
});
