// Debian's ZFS in a guest. It comes as source, and the first use on a kernel takes some ten minutes to compile it.
import { readdirSync, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { cachedOnce } from './cache.ts';
import { type Guest, quote } from './guest.ts';
import type { Kernel } from './kernel.ts';
import { openOwnApt } from './own-apt.ts';

/** By kernel: OpenZFS 2.1 and 2.3. */
export const ZFS_SUITES = {
  '6.1': { suite: 'bookworm', libraries: ['libzfs4linux', 'libzpool5linux'] },
  '6.12': { suite: 'bookworm-backports', libraries: ['libzfs6linux', 'libzpool6linux'] },
};
const PACKAGES = ['zfs-dkms', 'zfsutils-linux', 'libnvpair3linux', 'libuutil3linux'];

type ZfsSeries = keyof typeof ZFS_SUITES;

async function unpack(series: ZfsSeries, cwd: string) {
  const { suite, libraries } = ZFS_SUITES[series];
  const { env } = await openOwnApt(`${suite}-contrib`, [`${suite} contrib`], 'amd64');
  await execa('apt-get', ['download', '-qq', ...PACKAGES, ...libraries], { cwd, env });
  for (const deb of readdirSync(cwd)) await execa('dpkg-deb', ['-x', deb, '.'], { cwd });
}

async function compile({ headers }: Kernel, folder: string) {
  const sources = join(folder, 'usr/src');
  const cwd = join(sources, readdirSync(sources)[0] as string);
  const kernel = [`--with-linux=${headers.replace(/amd64$/, 'common')}`, `--with-linux-obj=${headers}`];
  // BTF would need pahole and the kernel's own vmlinux. configure unsets MAKEFLAGS.
  const env = { GNUMAKEFLAGS: 'CONFIG_DEBUG_INFO_BTF_MODULES= DEBUG_CFLAGS=' };
  await execa('./configure', ['--with-config=kernel', '--disable-dependency-tracking', ...kernel], { cwd, env });
  await execa('make', ['-C', 'module', `-j${availableParallelism()}`], { cwd, env });
  await execa('find', ['module', '-name', '*.ko', '-exec', 'cp', '-t', folder, '{}', '+'], { cwd });
  rmSync(sources, { recursive: true });
}

/** Loads ZFS, and mounts a pool of 6 GiB at /tank. Its disk bypasses the page cache, which would count as available. */
export async function mountZfs(guest: Guest, series: ZfsSeries) {
  const folder = await cachedOnce(`zfs-${guest.kernel.release}`, ZFS_SUITES[series].suite, async (draft) => {
    await unpack(series, draft);
    await compile(guest.kernel, draft);
  });
  await guest.loadDrivers('loop');
  await guest.sh(
    `cd ${quote(folder)}
    for name in spl zavl znvpair zunicode zcommon icp zlua zzstd zfs; do [ ! -e $name.ko ] || busybox insmod $name.ko; done
    export PATH=$PATH:$PWD/sbin:$PWD/usr/sbin:/usr/sbin LD_LIBRARY_PATH=$PWD/lib/x86_64-linux-gnu:$PWD/usr/lib/x86_64-linux-gnu
    truncate -s 6G /disk/pool
    zpool create -O compression=off tank $(losetup --find --show --direct-io=on /disk/pool)`,
    { seconds: 300 },
  );
}
