import type { InputRouter } from './input-router.ts';
import type { Theme } from './look/theme.ts';
import type { Operations } from './operations/all.ts';
import type { ScreenOptions } from './options.ts';
import type { Store } from './state/store.ts';

/** What the keys can ask of the program around the components. */
export interface ScreenControls {
  repaint(): void;
  suspend(): void;
  quit(): void;
}

/** All that the components reach, through their hooks. It never changes, and only its last two parts do any I/O. */
export interface ScreenContext {
  readonly options: ScreenOptions;
  readonly theme: Theme;
  readonly store: Store;
  readonly router: InputRouter;
  readonly operations: Operations;
  readonly controls: ScreenControls;
}
