// What an arm64 guest has in place of the host's programs.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { cachedOnce } from './cache.ts';
import type { Architecture } from './own-apt.ts';
import { unpackTrixie } from './trixie.ts';

const PACKAGES = `bash dash busybox-static coreutils diffutils findutils grep gzip mawk sed procps util-linux
  util-linux-extra mount kmod e2fsprogs libc-bin strace zstd nodejs python3 python3-numpy`.split(/\s+/);

export const compilerFor = (architecture: Architecture) => (architecture === 'arm64' ? 'aarch64-linux-gnu-gcc' : 'gcc');
export const KOFFI = '@koromix/koffi-linux-arm64';

export const unpackArm64System = () => unpackTrixie('system', 'arm64', PACKAGES);

/** The folder of koffi's addon, which npm installs only for the host's CPU. */
export async function unpackArm64Koffi() {
  const { dependencies } = JSON.parse(readFileSync(join(import.meta.dirname, '../../package.json'), 'utf8'));
  const wanted = `${KOFFI}@${dependencies.koffi}`;
  const folder = await cachedOnce('koffi-arm64', wanted, async (cwd) => {
    const { stdout: file } = await execa('npm', ['pack', '--silent', wanted], { cwd });
    await execa('tar', ['-xf', file], { cwd });
  });
  return join(folder, 'package');
}
