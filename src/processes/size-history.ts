// How the sizes of applications have changed over a day, in bounded room however many come and go.
import { sum } from '../text/figures.ts';
import { FINE, HISTORY_MS, indexAfter, type Timed, thin } from './thinning.ts';

/** A smaller change gets no entry of its own, and is in no list. */
export const NOTABLE_BYTES = 2 ** 20;
/** Of the ended applications, so many of the latest stay, and as many of those that changed most. */
const MOST_ENDED = 64;
/** So many of those that changed most keep a fine grain. */
const MOST_FINE = 32;
const COARSE = 8;
/** Beyond so many, an application that changed little keeps only where it began and where it is. */
const MOST_COARSE = 256;

interface Level extends Timed {
  readonly bytes: number;
  readonly peakBytes: number;
}

export interface Change {
  readonly name: string;
  readonly pid: number;
  readonly hasEnded: boolean;
  readonly bytes: number;
  /** The highest that `bytes` has been on the way. */
  readonly peakBytes: number;
}

function merge(older: Level, newer: Level): Level {
  return older.peakBytes > newer.peakBytes ? { ...newer, peakBytes: older.peakBytes } : newer;
}

/** The growth of one application since the screen opened. */
export class SizeTrack {
  name = '';
  pid = 0;
  endedAt: number | undefined = undefined;
  bytes = 0;
  levels: Level[] = [];

  /** Returns whether the change was notable. */
  add(changeBytes: number, at: number): boolean {
    this.bytes += changeBytes;
    const { bytes } = this;
    if (Math.abs(bytes - (this.levels.at(-1)?.bytes ?? 0)) < NOTABLE_BYTES) return false;
    this.levels.push({ at, bytes, peakBytes: bytes });
    return true;
  }

  since(at: number): Change {
    const { name, pid, levels } = this;
    const first = indexAfter(levels, at);
    const before = first === levels.length ? this.bytes : (levels[first - 1]?.bytes ?? 0);
    let peakBytes = Math.max(before, this.bytes);
    for (let index = first; index < levels.length; index++)
      peakBytes = Math.max(peakBytes, (levels[index] as Level).peakBytes);
    return {
      name,
      pid,
      hasEnded: this.endedAt !== undefined,
      bytes: this.bytes - before,
      peakBytes: peakBytes - before,
    };
  }

  /** Between its least and its greatest. */
  get rangeBytes(): number {
    let [least, most] = [0, 0];
    for (const { bytes, peakBytes } of this.levels) {
      least = Math.min(least, bytes);
      most = Math.max(most, peakBytes);
    }
    return most - least;
  }
}

/** The tracks that have had a notable change. */
export class SizeHistory {
  private tracks = new Set<SizeTrack>();

  /** Returns whether the change was notable. */
  add(track: SizeTrack, changeBytes: number, at: number): boolean {
    const isNotable = track.add(changeBytes, at);
    if (isNotable) this.tracks.add(track);
    return isNotable;
  }

  /** In no order. */
  since(at: number): Change[] {
    return [...this.tracks].filter(({ levels }) => (levels.at(-1)?.at ?? at) > at).map((track) => track.since(at));
  }

  /** How many entries it holds. */
  get size(): number {
    return sum(this.tracks, ({ levels }) => levels.length);
  }

  thin(now: number): void {
    const ranked = [...this.tracks]
      .map((track) => ({ track, bytes: track.rangeBytes }))
      .sort((a, b) => b.bytes - a.bytes);
    const all = ranked.map(({ track }) => track);
    const ended = all.filter(({ endedAt }) => endedAt !== undefined && now - endedAt < HISTORY_MS);
    const latest = ended.toSorted((a, b) => (b.endedAt ?? 0) - (a.endedAt ?? 0));
    const kept = new Set([...ended.slice(0, MOST_ENDED), ...latest.slice(0, MOST_ENDED)]);
    this.tracks = new Set(all.filter((track) => track.endedAt === undefined || kept.has(track)));
    for (const [rank, track] of [...this.tracks].entries()) {
      const { levels } = track;
      if (rank < MOST_COARSE) track.levels = thin(levels, now, merge, rank < MOST_FINE ? FINE : COARSE);
      else if (levels.length > 2) track.levels = [levels[0] as Level, levels.slice(1).reduce(merge)];
    }
  }
}
