import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { Failure, toFailure } from '../../errors.ts';
import { isUnneeded } from '../../processes/dump-state.ts';
import { listRecorded } from '../../processes/dumps.ts';
import { storePath } from '../../store/location.ts';
import { formatBytes } from '../../text/sizes.ts';

async function measurePrunable(wanted: string): Promise<number> {
  const { dev } = statSync(wanted, { throwIfNoEntry: false }) ?? statSync(dirname(wanted));
  if (dev !== statSync(storePath()).dev) return 0;
  let bytes = 0;
  for (const { place, path, state } of await listRecorded()) {
    if (place === 'store' && path && isUnneeded(state)) bytes += statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  }
  return bytes;
}

/** Runs work that writes at a path. If its disk is full, the failure says what images that nobody needs take up there. */
export async function withPruneHint<T>(path: string | undefined, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const { kind, message, remedy } = toFailure(error);
    const bytes = kind === 'no-room' && path ? await measurePrunable(path).catch(() => 0) : 0;
    if (bytes === 0) throw error;
    const hint = `\`dumptop images --prune\` would free ${formatBytes(bytes)} there.`;
    throw new Failure(kind, message, `${hint} ${remedy}`.trim());
  }
}
