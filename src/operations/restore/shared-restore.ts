// Finding the processes, and the image, that a restore needs for the sake of shared memory.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { FillOptions } from '../../engine/engine.ts';
import { findMarked, readMark } from '../../engine/mark.ts';
import { loadEngine } from '../../engine/select.ts';
import { isTiedTo, type Member, type Tie } from '../../engine/shared/member.ts';
import { SharedRestore } from '../../engine/shared/restore.ts';
import { Failure, toFailure } from '../../errors.ts';
import { unlessGone } from '../../proc/read.ts';
import { isAlive, type Target } from '../../proc/target.ts';
import type { Dump } from '../../processes/dumps.ts';
import type { Cleanup } from '../../sys/cleanup.ts';
import { lazily } from '../../sys/libc.ts';
import { nameOf } from '../../text/names.ts';
import type { Rivals } from './rivals.ts';

const isSame = (tie: Tie | undefined, { carrierPid, idPrefix }: Tie): boolean =>
  isTiedTo(tie, { pid: carrierPid, id: idPrefix });

const keyOf = ({ idPrefix, carrierPid }: Tie): string => idPrefix + carrierPid;

/** The processes that share memory with those that one command restores. */
export class Sharers {
  /** For each tie whose memory this command has seen to be back, a member that it then let run. */
  private readonly running = new Map<string, Target>();

  /** One for each image whose shared memory may be out. The other processes that wait for it are held, and stay dumped. */
  async hold(
    claimed: readonly Member[],
    options: FillOptions,
    cleanup: Cleanup,
    rivals: Rivals,
  ): Promise<SharedRestore[]> {
    const ties = new Map(claimed.flatMap((member) => member.readTie() ?? []).map((tie) => [keyOf(tie), tie]));
    const listMarked = lazily(findMarked);
    const restores: SharedRestore[] = [];
    for (const tie of ties.values()) {
      const members = claimed.filter((member) => isSame(member.readTie(), tie));
      const isOut = members.some((member) => member.readTie()?.isOut);
      if (!isOut && this.isInUse(tie)) continue;
      const held = new Set(members.map(({ target }) => target.pid));
      const others = listMarked().filter(({ target, mark }) => isSame(mark.tie, tie) && !held.has(target.pid));
      if (!isOut && !others.some(({ mark }) => mark.tie?.isOut)) continue;
      const engine = await loadEngine('ptrace');
      for (const { target } of others) {
        try {
          const { member } = cleanup.use(await rivals.hold(target, () => engine.beginRestore(target, options)));
          if (member && isSame(member.readTie(), tie)) members.push(member);
        } catch (error) {
          const { kind, message, remedy } = toFailure(error);
          if (isAlive(target))
            throw new Failure(kind, `it shares memory with ${nameOf(target)}, and ${message}`, remedy);
        }
      }
      restores.push(cleanup.use(new SharedRestore(tie, members, options)));
    }
    return restores;
  }

  /** For members that are about to run, once no process says any longer that their memory is out. */
  noteReleased(members: readonly Member[]): void {
    for (const member of members) {
      const tie = member.readTie();
      if (tie) this.running.set(keyOf(tie), member.target);
    }
  }

  /** No dump takes memory that a running process has, so there is no need to ask the others again. */
  private isInUse(tie: Tie): boolean {
    const member = this.running.get(keyOf(tie));
    return member !== undefined && isAlive(member) && readMark(member) === undefined;
  }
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
