// Finding the processes, and the image, that a restore needs for the sake of shared memory.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { FillOptions } from '../engine/engine.ts';
import { findMarked } from '../engine/mark.ts';
import { loadEngine } from '../engine/select.ts';
import { isTiedTo, type Member, type Tie } from '../engine/shared/member.ts';
import { SharedRestore } from '../engine/shared/restore.ts';
import { Failure, toFailure } from '../errors.ts';
import { unlessGone } from '../proc/read.ts';
import { isAlive } from '../proc/target.ts';
import type { Dump } from '../processes/dumps.ts';
import type { Cleanup } from '../sys/cleanup.ts';
import { nameOf } from '../text/names.ts';

const isSame = (tie: Tie | undefined, { carrierPid, idPrefix }: Tie): boolean =>
  isTiedTo(tie, { pid: carrierPid, id: idPrefix });

/** One for each image whose shared memory may be out. The other processes that wait for it are held, and stay dumped. */
export async function holdSharers(
  claimed: readonly Member[],
  options: FillOptions,
  cleanup: Cleanup,
): Promise<SharedRestore[]> {
  const ties = new Map(
    claimed.flatMap((member) => member.readTie() ?? []).map((tie) => [tie.idPrefix + tie.carrierPid, tie]),
  );
  const restores: SharedRestore[] = [];
  for (const tie of ties.values()) {
    const members = claimed.filter((member) => isSame(member.readTie(), tie));
    const others = findMarked().filter(
      ({ target, mark }) => isSame(mark.tie, tie) && !members.some((member) => member.target.pid === target.pid),
    );
    if (!others.some(({ mark }) => mark.tie?.isOut) && !members.some((member) => member.readTie()?.isOut)) continue;
    for (const { target } of others) {
      try {
        const { member } = cleanup.use(await (await loadEngine('ptrace')).beginRestore(target, options));
        if (member && isSame(member.readTie(), tie)) members.push(member);
      } catch (error) {
        const { kind, message, remedy } = toFailure(error);
        if (isAlive(target)) throw new Failure(kind, `it shares memory with ${nameOf(target)}, and ${message}`, remedy);
      }
    }
    restores.push(cleanup.use(new SharedRestore(tie, members, options)));
  }
  return restores;
}

export function findCarrier(dumps: readonly Dump[], tie: Tie): Dump | undefined {
  return dumps.find((dump) => isTiedTo(tie, dump));
}

/** A family that was dumped to a folder needs no record: the carrier's image is beside the one that the user named. */
export function findCarrierBeside(image: string, { carrierPid, idPrefix }: Tie): string | undefined {
  const pattern = new RegExp(`^${carrierPid}-.*-${idPrefix}[0-9a-f]{24}\\.dump`);
  const name = unlessGone(() => readdirSync(dirname(image)))?.find((one) => pattern.test(one));
  return name && join(dirname(image), name);
}
