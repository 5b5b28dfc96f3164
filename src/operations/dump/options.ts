import type { HoldOptions } from '../../engine/engine.ts';
import type { EngineChoice } from '../../engine/select.ts';
import type { ProcessId } from '../../proc/target.ts';
import type { Labelled } from '../../store/purpose.ts';
import type { Grouping } from '../groups.ts';
import type { CompressChoice } from './compression.ts';
import type { Placement } from './destination.ts';

/** Every step of a dump gets this one value. */
export interface DumpOptions extends Placement, HoldOptions, Grouping, Labelled {
  readonly engine: EngineChoice;
  readonly compress: CompressChoice;
  /** The processes that the caller meant, in case a PID has been used again since. */
  readonly expect?: readonly ProcessId[];
  /** The caller means to add to a partial dump, and would not look after a new one. */
  readonly addOnly?: boolean;
  /** Take a GPU job too, which is refused otherwise. */
  readonly gpu?: boolean;
  /** Runs once all the processes are held, before anything is written. It throws to let them go on. */
  readonly approve?: (signal: AbortSignal) => Promise<void>;
  /** The same, with the most that the plain images will grow by. */
  readonly approveSize?: (bytes: number) => Promise<void>;
}
