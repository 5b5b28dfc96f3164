// Staying beside dumped processes, to restore each group when it is needed: `listenTo`, dump, `settle`, and then
// `restoreWhenNeeded`. The watcher keeps the same vigil over the same groups in a loop of its own, because its policy decides when there is room.
import { checkFit } from '../../engine/fit.ts';
import { Failure, toFailure } from '../../errors.ts';
import { withLimitedWaits } from '../../proc/locked-files.ts';
import { residentBytes, type Target } from '../../proc/target.ts';
import { listRecorded } from '../../processes/dumps.ts';
import { withSizeFromProcess } from '../../processes/records.ts';
import { nowMs } from '../../sys/clock.ts';
import { nameOf } from '../../text/names.ts';
import type { TriggerKind } from './triggers.ts';
import { Vigil } from './vigil.ts';
import { findIfAny, WakeGroup } from './wake-group.ts';

/** Input wakes the loop at once. This is for signals, which nothing announces. */
const LOOK_MS = 200;

const RETRY_MS = { first: 1000, longest: 30_000 } as const;

export interface Waker {
  /** As one. It reports its own failures, and resolves to whether another try may find the room that this one lacked. */
  restore(pids: readonly number[]): Promise<boolean>;
  say(line: string): void;
  warn(message: string): void;
}

/** Starts to listen before the dump, so that a process whose sockets can't be heard is left running. */
export function listenTo(pids: readonly number[], kind: TriggerKind, warn: Waker['warn']): WakeGroup {
  const group = new WakeGroup(kind);
  for (const target of pids.flatMap((pid) => findIfAny(pid) ?? [])) {
    const who = nameOf(target);
    try {
      const unread = group.add(target).ignoreUnread();
      if (unread.length > 0)
        warn(`${who} has unread input on descriptor ${unread.join(', ')}; only new input wakes it`);
    } catch (error) {
      const { kind, message, remedy } = toFailure(error);
      throw new Failure(kind, `cannot dump ${who}: ${message}`, `The process is running and untouched. ${remedy}`);
    }
  }
  return group;
}

/** Why there is not the memory to restore them, if there isn't. */
async function findShortage(targets: readonly Target[]): Promise<string | undefined> {
  const dumps = await listRecorded().catch(() => []);
  const bytesOf = ({ pid }: Target): number => {
    const record = dumps.find((dump) => dump.pid === pid && dump.state === 'dumped')?.record;
    return (record && withSizeFromProcess(record).memoryBytes) ?? 0;
  };
  try {
    checkFit(targets.map((target) => ({ target, bytes: bytesOf(target) })));
    return undefined;
  } catch (error) {
    return toFailure(error).message;
  }
}

/** Resolves once no group waits any longer. After `stop`, it restores all that do. */
export async function restoreWhenNeeded(groups: readonly WakeGroup[], waker: Waker, stop: AbortSignal): Promise<void> {
  const vigil = new Vigil();
  const warned = new Set<WakeGroup>();
  const fits = async (group: WakeGroup): Promise<boolean> => {
    const shortage = await findShortage(group.targets);
    if (shortage === undefined) return true;
    if (!warned.has(group)) waker.warn(`waiting for room: ${shortage}`);
    warned.add(group);
    return false;
  };
  const retries = new Map<readonly number[], { readonly atMs: number; readonly waitMs: number }>();
  const restore = async (pids: readonly number[], waitMs: number = RETRY_MS.first): Promise<void> => {
    retries.delete(pids);
    if ((await waker.restore(pids)) && !stop.aborted) retries.set(pids, { atMs: nowMs() + waitMs, waitMs });
  };
  for (const left = new Set(groups); left.size + retries.size > 0; ) {
    for (const [pids, { atMs, waitMs }] of [...retries])
      if (stop.aborted || nowMs() >= atMs) await restore(pids, Math.min(2 * waitMs, RETRY_MS.longest));
    for (const group of left) {
      const waiting = group.targets.filter((target) =>
        withLimitedWaits(() => group.isWaiting(target.pid, residentBytes(target))),
      );
      group.call ??= group.check(waiting);
      if (waiting.length > 0 && !stop.aborted && !(group.call && (await fits(group)))) continue;
      left.delete(group);
      group[Symbol.dispose]();
      if (group.call && waiting.length > 0) waker.say(`Waking ${nameOf(group.call.target)}: ${group.call.reason}`);
      if (waiting.length > 0) await restore(waiting.map(({ pid }) => pid));
      else
        for (const target of group.targets) waker.say(`${nameOf(target)} has ended, or was restored by someone else`);
    }
    const inputs = [...left].flatMap((group) => (group.call ? [] : group.inputs));
    if (left.size + retries.size > 0 && !stop.aborted) await vigil.sleep(LOOK_MS, inputs);
  }
}
