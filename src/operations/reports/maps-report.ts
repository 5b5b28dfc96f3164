// What `dumptop maps --json` prints, and its sums.
import type { AreaKind } from '../../areas/kind.ts';
import { explain, type SkipReason, type Verdict } from '../../areas/verdict.ts';
import { sum } from '../../text/figures.ts';

export interface Outcome {
  readonly rssBytes: number;
  readonly swapBytes: number;
  /** Goes into the image, before compression. */
  readonly writtenBytes: number;
  /** Leaves the resident size, written or not. */
  readonly freedBytes: number;
  /** Leaves it too, but was given up with MADV_FREE, so the kernel could take it already. */
  readonly lazyFreeBytes: number;
  /** Stays in the resident size. */
  readonly staysBytes: number;
  /** What the machine gains. Over the processes that go as one, it counts nothing twice. */
  readonly gainBytes: number;
  /** The part of `freedBytes` that is cached files, which the kernel could take already. */
  readonly cacheBytes: number;
  /** What goes on taking the machine's memory. It too counts nothing twice. */
  readonly keptBytes: number;
}

/** One object of shared memory, however often it is mapped. */
export interface SharedMemory {
  /** The same in each process that has it. */
  readonly key: string;
  readonly name: string;
  readonly bytes: number;
  /** Those that have it, of the processes that go as one. */
  readonly pids: readonly number[];
  readonly otherHolders: ReadonlyArray<{ readonly pid: number; readonly name: string }>;
  /** Why it would stay, or null if a dump takes it. */
  readonly reason: 'small' | 'other-holders' | 'unseen-holders' | 'named' | 'unsafe' | null;
  /** The same in words, and what would help. Either may be empty. */
  readonly cause: string;
  readonly remedy: string;
}

export interface MapsSummary extends Outcome {
  readonly pid: number;
  readonly name: string;
  readonly dumped: boolean;
  readonly areaCount: number;
  /** Null if it maps no GPU, or the driver doesn't say. None of the other figures includes it. */
  readonly gpuBytes: number | null;
  /** Why a dump could not take that memory, as far as shows beforehand. */
  readonly gpuRefusal: string | null;
  /** Its part of the pages shared since fork. The parts of the processes that go as one add up to those pages. */
  readonly forkedBytes: number;
  /** The part of that which `includeShared` frees. */
  readonly forkedGainBytes: number;
  /** What it then gets back as copies. */
  readonly forkedCopyBytes: number;
  readonly sharedMemory: readonly SharedMemory[];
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
  /** For shared memory: who has it, or why else it stays. */
  readonly sharing: string | null;
}

export interface MapsReport extends MapsSummary {
  readonly areas: readonly MapsArea[];
}

export function verdictOf({ verdict, reason }: Pick<MapsArea, 'verdict' | 'reason'>): Verdict {
  return verdict === 'skip' ? { action: verdict, reason: reason ?? 'unknown-flag' } : { action: verdict };
}

export function explainSharing({ reason, cause, pids }: SharedMemory): string {
  if (reason !== null) return cause;
  return pids.length > 1 ? `only these ${pids.length} processes have it` : 'only this process has it';
}

export function explainArea(area: MapsArea): string {
  return area.sharing ? `shared memory; ${area.sharing}` : explain(verdictOf(area));
}

/** What an object adds to the totals, wherever it is counted. */
export function weigh({ bytes, reason }: SharedMemory): Pick<Outcome, 'writtenBytes' | 'gainBytes' | 'keptBytes'> {
  const gainBytes = reason === null ? bytes : 0;
  return { writtenBytes: gainBytes, gainBytes, keptBytes: bytes - gainBytes };
}

export function addUp(parts: ReadonlyArray<Partial<Outcome>>): Outcome {
  const total = (figure: keyof Outcome): number => sum(parts, (part) => part[figure] ?? 0);
  return {
    rssBytes: total('rssBytes'),
    swapBytes: total('swapBytes'),
    writtenBytes: total('writtenBytes'),
    freedBytes: total('freedBytes'),
    lazyFreeBytes: total('lazyFreeBytes'),
    staysBytes: total('staysBytes'),
    gainBytes: total('gainBytes'),
    cacheBytes: total('cacheBytes'),
    keptBytes: total('keptBytes'),
  };
}
