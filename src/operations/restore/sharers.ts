// Finding the processes, and the image, that a restore needs for the sake of shared memory.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadEngine } from '../../engine/select.ts';
import { isPartOf, type Member, type SharedPart } from '../../engine/shared/member.ts';
import { SharedRestore } from '../../engine/shared/restore.ts';
import { listParked, mayBeParked, readState } from '../../engine/state.ts';
import { Failure, toFailure } from '../../errors.ts';
import { unlessGone } from '../../proc/read.ts';
import { isAlive, type Target } from '../../proc/target.ts';
import type { Dump } from '../../processes/dumps.ts';
import type { Cleanup } from '../../sys/cleanup.ts';
import { lazily } from '../../sys/libc.ts';
import { nameOf } from '../../text/names.ts';
import { chooseSharers } from './entitlement.ts';
import type { SourceOptions } from './holding.ts';
import type { Rivals } from './rivals.ts';

const isSame = (sharedPart: SharedPart | undefined, { imagePid, idPrefix }: SharedPart): boolean =>
  isPartOf(sharedPart, { pid: imagePid, id: idPrefix });

const keyOf = ({ idPrefix, imagePid }: SharedPart): string => idPrefix + imagePid;

/** The processes that share memory with those that one command restores. */
export class Sharers {
  /** For each shared part that this command has seen to be back, a member that it then let run. */
  private readonly running = new Map<string, Target>();

  /** One for each image whose shared memory may be out. The other processes that wait for it are held, and stay dumped. */
  async hold(
    held: readonly Member[],
    dumps: readonly Dump[],
    options: SourceOptions,
    cleanup: Cleanup,
    rivals: Rivals,
  ): Promise<SharedRestore[]> {
    const parts = new Map(
      held.flatMap((member) => member.readSharedPart() ?? []).map((sharedPart) => [keyOf(sharedPart), sharedPart]),
    );
    const listAll = lazily(listParked);
    const restores: SharedRestore[] = [];
    for (const sharedPart of parts.values()) {
      const members = held.filter((member) => isSame(member.readSharedPart(), sharedPart));
      const isOut = members.some((member) => member.readSharedPart()?.isOut);
      if (!isOut && this.isInUse(sharedPart)) continue;
      const known = new Set(members.map(({ target }) => target.pid));
      const claimants = listAll().filter(
        ({ target, parked }) => isSame(parked.sharedPart, sharedPart) && !known.has(target.pid),
      );
      if (!isOut && !claimants.some(({ parked }) => parked.sharedPart?.isOut)) continue;
      const targets = members.map(({ target }) => target);
      const image = findImageWith(dumps, sharedPart);
      const others = options.input === undefined ? await chooseSharers(targets, claimants, image, dumps) : claimants;
      const engine = await loadEngine('ptrace');
      for (const { target } of others) {
        try {
          const { member } = cleanup.use(await rivals.hold(target, () => engine.beginRestore(target, options)));
          if (member && isSame(member.readSharedPart(), sharedPart)) members.push(member);
        } catch (error) {
          const { kind, message, remedy } = toFailure(error);
          if (isAlive(target))
            throw new Failure(kind, `it shares memory with ${nameOf(target)}, and ${message}`, remedy);
        }
      }
      restores.push(cleanup.use(new SharedRestore(sharedPart, members, options)));
    }
    return restores;
  }

  /** For members that are about to run, once no process says any longer that their memory is out. */
  noteReleased(members: readonly Member[]): void {
    for (const member of members) {
      const sharedPart = member.readSharedPart();
      if (sharedPart) this.running.set(keyOf(sharedPart), member.target);
    }
  }

  /** No dump takes memory that a running process has, so there is no need to ask the others again. */
  private isInUse(sharedPart: SharedPart): boolean {
    const member = this.running.get(keyOf(sharedPart));
    return member !== undefined && isAlive(member) && !mayBeParked(readState(member));
  }
}

export function findImageWith(dumps: readonly Dump[], sharedPart: SharedPart): Dump | undefined {
  return dumps.find((dump) => isPartOf(sharedPart, dump));
}

/** A family that was dumped to a folder needs no record: this image is beside the one that the user named. */
export function findImageBeside(image: string, { imagePid, idPrefix }: SharedPart): string | undefined {
  const pattern = new RegExp(`^${imagePid}-.*-${idPrefix}[0-9a-f]{24}\\.dump`);
  const name = unlessGone(() => readdirSync(dirname(image)))?.find((one) => pattern.test(one));
  return name && join(dirname(image), name);
}
