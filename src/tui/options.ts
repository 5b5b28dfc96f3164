import type { EngineChoice } from '../engine/select.ts';

/** The screen's flags. */
export interface ScreenOptions {
  readonly pid?: readonly number[];
  readonly delayMs: number;
  readonly readonly?: boolean;
  readonly mouse: boolean;
  readonly engine: EngineChoice;
}
