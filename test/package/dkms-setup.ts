// What both tests of dumptop-dkms start from. dpkg and DKMS are real; the compiler's work is done beforehand.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { buildModule, type Kernel } from '../guest/kernel.ts';
import { copyCheckout } from './checkout.ts';

/** Builds FOLDER/VERSION.deb. */
export async function buildDkmsDeb(folder: string, version: string) {
  const script = `(await import('./scripts/release/debs.js')).buildDkmsDeb('draft', '../${version}.deb')`;
  await execa(process.execPath, ['--input-type=module', '-e', script], { cwd: copyCheckout(folder, version) });
}

/**
 * Compiles the source that is in that package, for a `make` that only hands the result over, and fails for Linux 6.5.
 * Returns shell lines that put it on the PATH, hide the machine's kernels and packages, and define `add_kernel RELEASE`.
 */
export async function prepareDkms(folder: string, version: string, kernel: Kernel) {
  await execa('dpkg-deb', ['--extract', `${version}.deb`, 'unpacked'], { cwd: folder });
  const module = await buildModule(kernel, join(folder, `unpacked/usr/src/dump-${version}`));
  const make = `#!/bin/sh\ncase $* in *clean*) ;; *=6.5.0-*) exit 2 ;; *) cp '${module}' dump.ko ;; esac\n`;
  mkdirSync(join(folder, 'bin'));
  writeFileSync(join(folder, 'bin/make'), make, { mode: 0o755 });
  return `export PATH=${folder}/bin:$PATH:/usr/sbin DPKG_ADMINDIR=/var/packages DPKG_FORCE=depends
    if [ ! -e /var/packages ]; then
      mkdir -p /var/packages /lib/modules /var/lib/dkms
      for folder in /lib/modules /var/lib/dkms; do mount -t tmpfs empty $folder; done
      # Making a key to sign with takes long.
      echo sign_file=/none >> /etc/dkms/framework.conf
    fi
    add_kernel() {
      mkdir /lib/modules/$1; ln -s ${kernel.headers} /lib/modules/$1/build
      touch /lib/modules/$1/modules.{order,builtin,builtin.modinfo,dep}
    }`;
}
