// Holding a partly dumped process, to add to its image.

import { dirname, resolve } from 'node:path';
import { cannotAddTo } from '../../engine/engine.ts';
import { loadEngine } from '../../engine/select.ts';
import type { Parked } from '../../engine/state.ts';
import { unlessGone } from '../../proc/read.ts';
import type { Target } from '../../proc/target.ts';
import { listRecorded } from '../../processes/dumps.ts';
import { resolveTrusted } from '../../store/folder.ts';
import { openInlet, peekHeader } from '../../store/inlet.ts';
import { checkCallerDumped, checkEntitled } from '../restore/entitlement.ts';
import type { Placement } from './destination.ts';
import type { Held } from './plan.ts';

function leadsTo({ output, pipe }: Placement, path: string): boolean {
  if (output === undefined || pipe !== undefined) return pipe === undefined;
  return [path, dirname(path)].includes(unlessGone(() => resolveTrusted(output)) ?? resolve(output));
}

export async function holdAgain(
  target: Target,
  parked: Parked,
  placement: Placement,
  signal: AbortSignal,
): Promise<Held> {
  const { record, path } = (await listRecorded()).find(({ id }) => id === parked.id) ?? {};
  checkCallerDumped(record);
  if (!record) throw cannotAddTo('there is no record of where its image went');
  if (!record.checkpoints || !path)
    throw cannotAddTo("its image went to a pipe or a descriptor, and can't be added to");
  if (!leadsTo(placement, path)) throw cannotAddTo(`more can go only to its image, ${path}`);
  // An image with no header that can be read is refused below.
  if (parked.engine === 'ptrace') checkEntitled(target, (await peekHeader(path).catch(() => undefined)) ?? record);
  await using source = openInlet({ path, ifMissing: cannotAddTo(`its image is no longer at ${path}`) }, signal);
  const hold = await (await loadEngine(parked.engine)).holdAgain(target, { source, checkpoints: record.checkpoints });
  return { target, engine: parked.engine, hold, earlier: { record, path } };
}
