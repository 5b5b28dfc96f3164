// Debian 13's packages.
import { join } from 'node:path';
import { execa } from 'execa';
import { cachedOnce } from './cache.ts';
import { type Architecture, openOwnApt } from './own-apt.ts';

export const openTrixie = (architecture: Architecture) =>
  openOwnApt('trixie', ['trixie main', 'trixie-backports main'], architecture);

/** The `usr` folder of these packages and all that they depend on, unpacked and not configured. */
export async function unpackTrixie(name: string, architecture: Architecture, packages: readonly string[]) {
  const folder = await cachedOnce(`${name}-${architecture}`, packages.join(' '), async (draft) => {
    const { env, update } = await openTrixie(architecture);
    const unpack = () => execa(join(import.meta.dirname, 'unpack-packages.sh'), [draft, ...packages], { env });
    await unpack().catch(() => update().then(unpack));
  });
  return join(folder, 'usr');
}
