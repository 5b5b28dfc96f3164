import type { EngineName, Hold } from '../../engine/engine.ts';
import type { SharedDump } from '../../engine/shared/dump.ts';
import type { Target } from '../../proc/target.ts';
import type { DumpRecord } from '../../store/record.ts';

/** One process of a dump. */
export interface Held {
  readonly target: Target;
  readonly engine: EngineName;
  readonly hold: Hold;
  /** The shared memory that its image carries for all who have it. */
  readonly shared?: SharedDump;
  /** It is partly dumped already, to this file. */
  readonly earlier?: { readonly record: DumpRecord; readonly path: string };
}

export const memoryBytesOf = ({ hold, shared }: Held): number => hold.memoryBytes + (shared?.pages.saveBytes ?? 0);
