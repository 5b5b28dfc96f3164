// A day of history in little room: the older a stretch of it is, the fewer entries stand for it.

export const HISTORY_MS = 24 * 3_600_000;
/** So many entries stay for each doubling of age. A day of refreshes then takes about 1,200. */
export const FINE = 128;

export interface Timed {
  /** An entry stands for the time since the one before, up to this. */
  readonly at: number;
}

/**
 * Merges the neighbours that lie in one stretch. A stretch is a power of two of milliseconds, and starts at a multiple of
 * its length, so lists that are thinned together are cut at the same times. All that is older than a day becomes one entry.
 */
export function thin<Entry extends Timed>(
  entries: readonly Entry[],
  now: number,
  merge: (older: Entry, newer: Entry) => Entry,
  perDoubling = FINE,
): Entry[] {
  const kept: Entry[] = [];
  for (const entry of entries) {
    const older = kept[kept.length - 1];
    const ageMs = now - entry.at;
    const stretchMs = 2 ** Math.floor(Math.log2(Math.max(1, ageMs / perDoubling)));
    if (older && (ageMs > HISTORY_MS || Math.floor(older.at / stretchMs) === Math.floor(entry.at / stretchMs)))
      kept[kept.length - 1] = merge(older, entry);
    else kept.push(entry);
  }
  return kept;
}

/** The index of the first entry that is later than this time, or else the length. */
export function indexAfter(entries: readonly Timed[], at: number): number {
  let [low, high] = [0, entries.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((entries[middle] as Timed).at > at) high = middle;
    else low = middle + 1;
  }
  return low;
}
