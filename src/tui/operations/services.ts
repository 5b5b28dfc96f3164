import type { ScreenOptions } from '../options.ts';
import type { Store } from '../state/store.ts';
import type { SystemReader } from '../system.ts';
import type { OperationRunner } from './runner.ts';

/** What every operation of the screen gets first. */
export interface Services {
  readonly options: ScreenOptions;
  readonly store: Store;
  readonly system: SystemReader;
  readonly runner: OperationRunner;
}
