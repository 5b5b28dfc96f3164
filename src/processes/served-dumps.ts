// The dumps that the service keeps for this user in root's store.
import { toFailure } from '../errors.ts';
import { askService, hasService, PATIENCE_MS } from '../sys/service.ts';
import { warnOnce } from '../sys/warnings.ts';

/** Gives the dumps that it lists or, with `prune`, has removed. A service that fails only gets a warning. */
export async function askForDumps<Dump>(kind: 'dumps' | 'restorable' | 'prune'): Promise<Dump[]> {
  const dumps: Dump[] = [];
  if (!hasService()) return dumps;
  await askService<Dump>({ kind }, { onMessage: (dump) => dumps.push(dump), timeoutMs: PATIENCE_MS }).catch((error) =>
    warnOnce(`${toFailure(error).message}, so the dumps that the service keeps for you are left out`),
  );
  return dumps;
}
