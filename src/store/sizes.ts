// Whether images are still where their records say, in bounded time.
import { statSync } from 'node:fs';
import { errorCode } from '../errors.ts';
import { readMounts } from '../proc/mounts.ts';
import { isDenied, isGone } from '../proc/read.ts';
import { isRemote, readLayers } from './layers.ts';
import type { Answer } from './remote.ts';

const LIMIT_MS = 1000;

function readLocalSize(path: string): Answer {
  try {
    return statSync(path).size;
  } catch (error) {
    return isGone(error) || isDenied(error) || errorCode(error) === 'ENOTDIR' ? 'missing' : 'failed';
  }
}

/** By path. Each mount is asked apart from the others, so that one that hangs holds up no other. */
export async function readSizes(paths: readonly string[]): Promise<Map<string, Answer>> {
  const sizes = new Map<string, Answer>();
  const byMounts = new Map<string, string[]>();
  const mounts = paths.length > 0 ? readMounts('self') : [];
  for (const path of paths) {
    const remote = path.includes('\0') ? [] : readLayers(path, mounts).filter(isRemote);
    const key = remote.map(({ mount }) => mount?.id).join();
    if (remote.length === 0) sizes.set(path, readLocalSize(path));
    else byMounts.set(key, [...(byMounts.get(key) ?? []), path]);
  }
  const ask = async (group: readonly string[]): Promise<void> => {
    using probe = new (await import('./remote.ts')).Probe(group);
    for (const path of group) sizes.set(path, await probe.next(LIMIT_MS));
  };
  await Promise.all([...byMounts.values()].map(ask));
  return sizes;
}
