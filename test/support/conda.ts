// Programs that Debian 12 has too old a version of.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { execa } from 'execa';
import { CACHE, cachedOnce } from '../guest/cache.ts';

/** The folder of an environment with these packages of conda-forge. Its scripts work only where `mountedAt` says. */
export async function fetchFromConda(name: string, packages: readonly string[], mountedAt?: string) {
  const folder = await cachedOnce(name, [...packages, mountedAt].join(' '), async (draft) => {
    const places = ['--root-prefix', join(CACHE, 'mamba'), '--prefix', join(draft, 'env')];
    const moved = mountedAt ? ['--relocate-prefix', mountedAt] : [];
    const source = ['--override-channels', '--channel', 'conda-forge', ...packages];
    await execa('micromamba', ['create', '--yes', '--quiet', ...places, ...moved, ...source]);
  });
  return join(folder, 'env');
}

/** Debian has no package of it, so the tests can't install it. A strict run fails without it. */
export function lacksMicromamba(what: string) {
  if (process.env.DUMPTOP_TEST_STRICT || !spawnSync('micromamba', ['--version']).error) return false;
  console.warn(`Skipped: ${what} (needs micromamba)`);
  return true;
}
