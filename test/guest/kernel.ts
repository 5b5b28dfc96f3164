import { copyFileSync, mkdirSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { CACHE, cached } from './cache.ts';
import { chooseRelease } from './kernel-release.ts';

export const KERNELS = ['6.1', '6.12'] as const;
export type Series = (typeof KERNELS)[number];

export const MODULE_SOURCE = join(import.meta.dirname, '../../kmod');

export interface Kernel {
  /** As `uname -r` prints it. */
  readonly release: string;
  /** Where its packages are unpacked. */
  readonly root: string;
  readonly image: string;
  readonly headers: string;
}

async function newestRelease(series: Series) {
  const ask = async () => {
    const { stdout } = await execa('apt-cache', ['search', '--names-only', '^linux-(image|headers|kbuild)-']);
    return chooseRelease(series, stdout.match(/^\S+/gm) ?? []);
  };
  // Containers often come without package lists.
  const release = (await ask()) ?? (await execa('apt-get', ['update', '-qq']).then(ask));
  if (!release) throw new Error(`apt offers no Linux ${series} with its headers: the guests need Debian 12`);
  return release;
}

/** The newest Debian kernel of a series, fetched on first use. */
export async function findKernel(series: Series): Promise<Kernel> {
  const { name: release, packages } = await newestRelease(series);
  const root = join(CACHE, `linux-${release}`);
  mkdirSync(CACHE, { recursive: true });
  await execa(join(import.meta.dirname, 'unpack-kernel.sh'), [release, root, ...packages]);
  const headers = join(root, `usr/src/linux-headers-${release}`);
  return { release, root, image: join(root, `boot/vmlinuz-${release}`), headers };
}

export function moduleSources() {
  const names = readdirSync(MODULE_SOURCE).filter((name) => /^(Kbuild|Makefile|\w+\.[ch])$/.test(name));
  return names.map((name) => join(MODULE_SOURCE, name));
}

/** Runs kmod's own Makefile on a copy of the source in `folder`. */
export function makeModule(kernel: Kernel, folder: string, ...settings: string[]) {
  for (const source of moduleSources()) copyFileSync(source, join(folder, basename(source)));
  // BTF would need pahole and the kernel's own vmlinux.
  return execa('make', ['-j2', '-C', folder, `KDIR=${kernel.headers}`, 'CONFIG_DEBUG_INFO_BTF_MODULES=', ...settings]);
}

/** The path of dump.ko, built for this kernel. */
export async function buildModule(kernel: Kernel) {
  const folder = await cached(`module-${kernel.release}`, moduleSources(), (draft) =>
    makeModule(kernel, draft, 'KCFLAGS=-Werror'),
  );
  return join(folder, 'dump.ko');
}
