// Who has taken memory, and who has given it back, since a time in the history.
import { type Change, NOTABLE_BYTES } from '../processes/size-history.ts';
import { indexAfter } from '../processes/thinning.ts';
import type { SystemSnapshot } from './system.ts';

type Histories = Pick<SystemSnapshot, 'machine' | 'changes'>;
export type Taker = Pick<Change, 'name' | 'bytes'>;

/** A forecast reaches at most five times as far as the fall has lasted, and needs a fall of some seconds. */
const FALL = { share: 1 / 5, leastMs: 5000 } as const;
/** Who takes less of what is being lost is not named. */
const LEAST_SHARE = 1 / 5;

/** One line of a list, for a running application or for all the ended ones of one name. */
export interface ListedChange extends Change {
  readonly count: number;
}

/** A command that was run again and again would fill the list. */
function mergeEnded(changes: readonly Change[]): ListedChange[] {
  const lines = new Map<Change | string, ListedChange>();
  for (const change of changes) {
    const key = change.hasEnded ? change.name : change;
    const { bytes = 0, peakBytes = 0, count = 0 } = lines.get(key) ?? {};
    const merged = { bytes: bytes + change.bytes, peakBytes: Math.max(peakBytes, change.peakBytes), count: count + 1 };
    lines.set(key, { ...change, ...merged });
  }
  return [...lines.values()];
}

/** What an application still holds counts twice, so that jobs that came and went don't hide a leak. */
export function listGrown(changes: readonly Change[]): ListedChange[] {
  const weigh = ({ bytes, peakBytes }: Change): number => peakBytes + bytes;
  const grown = changes.filter((one) => one.peakBytes >= NOTABLE_BYTES && !hasShrunk(one));
  return mergeEnded(grown).sort((a, b) => weigh(b) - weigh(a));
}

/** One that rose by more than it has lost counts as grown, by its peak. */
function hasShrunk({ bytes, peakBytes }: Change): boolean {
  return bytes <= -NOTABLE_BYTES && -bytes >= peakBytes;
}

export function listShrunk(changes: readonly Change[]): ListedChange[] {
  return mergeEnded(changes.filter(hasShrunk)).sort((a, b) => a.bytes - b.bytes);
}

/** The changes of the memory that may be no process's. */
export function changesOfMachine({ machine: { history } }: Histories, since: number): Taker[] {
  const [before, now] = [history[Math.max(0, indexAfter(history, since) - 1)], history.at(-1)];
  if (!before || !now) return [];
  return [
    { name: 'tmpfs/shm', bytes: now.sharedBytes - before.sharedBytes },
    { name: 'kernel', bytes: now.kernelBytes - before.kernelBytes },
  ];
}

/** While memory runs out: those that take a good part of it, the fastest first, with `bytes` for each second. */
export function listTakers(system: Histories): Taker[] {
  const { history, runsOutInMs = 0 } = system.machine;
  const now = history.at(-1);
  const spanMs = Math.max(FALL.leastMs, FALL.share * runsOutInMs);
  const before = now && history[Math.max(0, indexAfter(history, now.at - spanMs) - 1)];
  if (!before || before === now) return [];
  const leastBytes = Math.max(NOTABLE_BYTES, LEAST_SHARE * (before.availableBytes - now.availableBytes));
  const rank = (takers: readonly Taker[]): Taker[] =>
    takers.filter(({ bytes }) => bytes >= leastBytes).sort((a, b) => b.bytes - a.bytes);
  const applications = rank(system.changes.history.since(before.at));
  // An application's shared memory is in both.
  const others = rank(changesOfMachine(system, before.at)).filter(
    ({ bytes }) => bytes > 1.5 * (applications[0]?.bytes ?? 0),
  );
  return [...others, ...applications].map(({ name, bytes }) => ({
    name,
    bytes: (1000 * bytes) / (now.at - before.at),
  }));
}
