// What `dumptop maps --json` prints, and its sums.
import type { AreaKind } from '../areas/kind.ts';
import type { SkipReason, Verdict } from '../areas/verdict.ts';

export interface Outcome {
  readonly rssBytes: number;
  readonly swapBytes: number;
  /** Goes into the image, before compression. */
  readonly writtenBytes: number;
  /** Leaves the resident size, written or not, and is a gain to the machine. */
  readonly freedBytes: number;
  /** Leaves it too, but was given up with MADV_FREE, so the kernel could take it already. */
  readonly lazyFreeBytes: number;
  readonly staysBytes: number;
}

export interface MapsSummary extends Outcome {
  readonly pid: number;
  readonly name: string;
  readonly dumped: boolean;
  readonly areaCount: number;
}

export interface MapsArea extends Outcome {
  readonly start: string;
  readonly end: string;
  readonly sizeBytes: number;
  readonly permissions: string;
  readonly name: string;
  readonly kind: AreaKind;
  readonly verdict: Verdict['action'];
  readonly reason: SkipReason | null;
}

export interface MapsReport extends MapsSummary {
  readonly areas: readonly MapsArea[];
}

export function verdictOf({ verdict, reason }: Pick<MapsArea, 'verdict' | 'reason'>): Verdict {
  return verdict === 'skip' ? { action: verdict, reason: reason ?? 'unknown-flag' } : { action: verdict };
}

export function addUp(parts: readonly Outcome[]): Outcome {
  const total = { rssBytes: 0, swapBytes: 0, writtenBytes: 0, freedBytes: 0, lazyFreeBytes: 0, staysBytes: 0 };
  for (const part of parts) {
    total.rssBytes += part.rssBytes;
    total.swapBytes += part.swapBytes;
    total.writtenBytes += part.writtenBytes;
    total.freedBytes += part.freedBytes;
    total.lazyFreeBytes += part.lazyFreeBytes;
    total.staysBytes += part.staysBytes;
  }
  return total;
}
