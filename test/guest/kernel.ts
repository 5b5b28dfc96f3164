import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { CACHE, cached } from './cache.ts';
import { type Apt, fetchNewestRelease } from './kernel-release.ts';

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

const rootOf = (release: string) => join(CACHE, `linux-${release}`);

/** It starts with the machine's lists. An update makes lists of its own, which needs no root and changes nothing. */
function openApt(): Apt {
  const state = join(CACHE, 'apt');
  let env = {};
  return {
    async list() {
      const { stdout } = await execa('apt-cache', ['search', '-n', '^linux-(image|headers|kbuild)-'], { env });
      return stdout.match(/^\S+/gm) ?? [];
    },
    async update() {
      mkdirSync(join(state, 'lists/partial'), { recursive: true });
      const settings = join(state, 'apt.conf');
      writeFileSync(settings, `Dir::State::lists "${state}/lists";\nDir::Cache "${state}";\n`);
      await execa('flock', [settings, 'apt-get', 'update', '-qq'], { env: { APT_CONFIG: settings } });
      env = { APT_CONFIG: settings };
    },
    fetch: ({ name, packages }) =>
      execa(join(import.meta.dirname, 'unpack-kernel.sh'), [name, rootOf(name), ...packages], { env }),
  };
}

/** The newest Debian kernel of a series, fetched on first use. */
export async function findKernel(series: Series): Promise<Kernel> {
  mkdirSync(CACHE, { recursive: true });
  const { name: release } = await fetchNewestRelease(series, openApt());
  const root = rootOf(release);
  const headers = join(root, `usr/src/linux-headers-${release}`);
  return { release, root, image: join(root, `boot/vmlinuz-${release}`), headers };
}

export function moduleSources(source = MODULE_SOURCE) {
  const names = readdirSync(source).filter((name) => /^(Kbuild|Makefile|\w+\.[ch])$/.test(name));
  return names.map((name) => join(source, name));
}

function makeFrom(sources: readonly string[], kernel: Kernel, folder: string, settings: readonly string[]) {
  for (const source of sources) copyFileSync(source, join(folder, basename(source)));
  // BTF would need pahole and the kernel's own vmlinux.
  return execa('make', ['-j2', '-C', folder, `KDIR=${kernel.headers}`, 'CONFIG_DEBUG_INFO_BTF_MODULES=', ...settings]);
}

/** Runs kmod's own Makefile on a copy of the source in `folder`. */
export function makeModule(kernel: Kernel, folder: string, ...settings: string[]) {
  return makeFrom(moduleSources(), kernel, folder, settings);
}

/** The path of dump.ko, built for this kernel. */
export async function buildModule(kernel: Kernel, source = MODULE_SOURCE) {
  const sources = moduleSources(source);
  const folder = await cached(`module-${kernel.release}`, sources, (draft) =>
    makeFrom(sources, kernel, draft, ['KCFLAGS=-Werror']),
  );
  return join(folder, 'dump.ko');
}
