import type { ScreenState } from './state.ts';

export type Reducer<Args extends unknown[]> = (state: ScreenState, ...args: Args) => ScreenState;
export type Dispatch = <Args extends unknown[]>(reducer: Reducer<Args>, ...args: NoInfer<Args>) => void;

/** Holds the state. It changes only by a reducer, as in `dispatch(showTab, 'history')`. */
export class Store {
  private readonly listeners = new Set<() => void>();

  constructor(private current: ScreenState) {}

  get state(): ScreenState {
    return this.current;
  }

  readonly dispatch: Dispatch = (reducer, ...args) => {
    const before = this.current;
    this.current = reducer(before, ...args);
    if (this.current !== before) for (const listener of this.listeners) listener();
  };

  /** Returns what ends the subscription. */
  readonly subscribe = (listener: () => void): (() => void) => {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  };
}
