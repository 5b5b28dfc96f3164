import type { EngineChoice } from '../engine/select.ts';
import type { SortKey } from '../processes/sort-keys.ts';

/** The screen's flags. */
export interface ScreenOptions {
  readonly pid?: readonly number[];
  readonly uids?: readonly number[];
  readonly filter?: string;
  readonly sortKey?: SortKey;
  readonly tree?: boolean;
  readonly delayMs: number;
  readonly readonly?: boolean;
  readonly mouse: boolean;
  readonly engine: EngineChoice;
}
