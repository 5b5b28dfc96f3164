import { copyFileSync, existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { CACHE, cached } from './cache.ts';
import { type Apt, fetchNewestRelease } from './kernel-release.ts';
import type { Architecture } from './own-apt.ts';
import { openTrixie, unpackTrixie } from './trixie.ts';

/** Debian 12's, which the host's own compiler builds for. */
export const KERNELS = ['6.1', '6.12'] as const;
/** Debian 13's, and its backports. `newest` is the last version that kmod/compat.h knows. */
const TRIXIE_KERNELS = {
  '7.2': { version: '7.2', flavour: 'amd64' },
  newest: { version: '7.3', flavour: 'amd64' },
  arm64: { version: '6.12', flavour: 'arm64' },
  'arm64-16k': { version: '6.12', flavour: 'arm64-16k' },
} as const;
export type Series = (typeof KERNELS)[number] | keyof typeof TRIXIE_KERNELS;

const TOOLCHAIN = 'make bash dash coreutils sed grep mawk findutils diffutils kmod libelf1t64 libssl3t64'.split(' ');
const COMPILERS = { amd64: ['gcc-14', 'binutils'], arm64: ['gcc-14-aarch64-linux-gnu'] };

export const MODULE_SOURCE = join(import.meta.dirname, '../../kmod');

export interface Kernel {
  /** As `uname -r` prints it. */
  readonly release: string;
  /** Where its packages are unpacked. */
  readonly root: string;
  readonly image: string;
  readonly headers: string;
  readonly architecture: Architecture;
  readonly isFromTrixie: boolean;
}

const rootOf = (release: string) => join(CACHE, `linux-${release}`);

function aptWith(environment: () => NodeJS.ProcessEnv, update: Apt['update']): Apt {
  return {
    async list() {
      const env = environment();
      // A container's apt keeps no index of its lists, and would read them all again for each guest.
      const index = `Dir::Cache::pkgcache=${CACHE}/index-${basename(env.APT_CONFIG ?? 'host')}.bin`;
      const { stdout } = await execa('apt-cache', ['-o', index, 'search', '-n', '^linux-'], { env });
      return stdout.match(/^\S+/gm) ?? [];
    },
    update,
    fetch({ name, packages }) {
      // kbuild's programs run on the host.
      const wanted = packages.map((each) => (each.startsWith('linux-kbuild-') ? `${each}:amd64` : each));
      return execa(join(import.meta.dirname, 'unpack-kernel.sh'), [name, rootOf(name), ...wanted], {
        env: environment(),
      });
    },
  };
}

/** It starts with the machine's lists. An update makes lists of its own, which needs no root and changes nothing. */
function openApt(): Apt {
  const state = join(CACHE, 'apt');
  let env = {};
  const update = async () => {
    mkdirSync(join(state, 'lists/partial'), { recursive: true });
    const settings = join(state, 'apt.conf');
    writeFileSync(settings, `Dir::State::lists "${state}/lists";\nDir::Cache "${state}";\n`);
    await execa('flock', [settings, 'apt-get', 'update', '-qq'], { env: { APT_CONFIG: settings } });
    env = { APT_CONFIG: settings };
  };
  return aptWith(() => env, update);
}

export const architectureOf = (series: Series): Architecture => (series.startsWith('arm64') ? 'arm64' : 'amd64');

async function fetchRelease(series: Series) {
  if (series === '6.1' || series === '6.12') return fetchNewestRelease(series, openApt());
  const { version, flavour } = TRIXIE_KERNELS[series];
  const { env, update } = await openTrixie(architectureOf(series));
  return fetchNewestRelease(
    version,
    aptWith(() => env, update),
    flavour,
  );
}

/** The newest Debian kernel of a series, fetched on first use. */
export async function findKernel(series: Series): Promise<Kernel> {
  mkdirSync(CACHE, { recursive: true });
  const { name: release } = await fetchRelease(series);
  const root = rootOf(release);
  const beside = join(root, `usr/lib/modules/${release}/vmlinuz`);
  return {
    release,
    root,
    image: [beside, `${beside}.unsigned`].find(existsSync) ?? join(root, `boot/vmlinuz-${release}`),
    headers: join(root, `usr/src/linux-headers-${release}`),
    architecture: architectureOf(series),
    isFromTrixie: series in TRIXIE_KERNELS,
  };
}

export function moduleSources(source = MODULE_SOURCE) {
  const names = readdirSync(source).filter((name) => /^(Kbuild|Makefile|\w+\.[ch])$/.test(name));
  return names.map((name) => join(source, name));
}

export function unpackCompiler({ architecture }: Kernel) {
  return unpackTrixie(`compiler-for-${architecture}`, 'amd64', [...TOOLCHAIN, ...COMPILERS[architecture]]);
}

/** Debian 13's kbuild needs its C library and compiler, which stand in for the host's in a mount namespace. */
async function makeWithTrixie(kernel: Kernel, args: readonly string[]) {
  const usr = await unpackCompiler(kernel);
  const script = 'mount --bind "$0" /usr && PATH=/usr/bin exec make "$@"';
  const cross = kernel.architecture === 'arm64' ? ['CROSS_COMPILE=aarch64-linux-gnu-'] : [];
  return execa('unshare', [process.getuid?.() === 0 ? '-m' : '-rm', 'sh', '-c', script, usr, ...args, ...cross]);
}

function makeFrom(sources: readonly string[], kernel: Kernel, folder: string, settings: readonly string[]) {
  for (const source of sources) copyFileSync(source, join(folder, basename(source)));
  // BTF would need pahole and the kernel's own vmlinux.
  const args = ['-j2', '-C', folder, `KDIR=${kernel.headers}`, 'CONFIG_DEBUG_INFO_BTF_MODULES=', ...settings];
  return kernel.isFromTrixie ? makeWithTrixie(kernel, args) : execa('make', args);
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
