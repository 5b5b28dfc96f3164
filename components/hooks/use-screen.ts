// The way from a component to all that is outside it.
import { createContext, useContext, useRef, useSyncExternalStore } from 'react';
import type { ScreenContext } from '../../src/tui/context.ts';
import type { Operations } from '../../src/tui/operations/all.ts';
import type { ScreenState } from '../../src/tui/state/state.ts';
import type { Dispatch } from '../../src/tui/state/store.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';

export const ScreenProvider = createContext<ScreenContext | undefined>(undefined);

export function useScreen(): ScreenContext {
  const context = useContext(ScreenProvider);
  if (!context) throw new Error('expected the component to be inside App');
  return context;
}

export function useDispatch(): Dispatch {
  return useScreen().store.dispatch;
}

export function useOperations(): Operations {
  return useScreen().operations;
}

/** A part of the state. The component renders again only when that part changes. */
export function useScreenState<Part>(select: (state: ScreenState) => Part): Part {
  const { store } = useScreen();
  return useSyncExternalStore(store.subscribe, () => select(store.state));
}

/** For an object that `select` makes anew each time: it counts as changed only when one of its fields has. */
export function useScreenFields<Fields extends object>(select: (state: ScreenState) => Fields): Fields {
  const last = useRef<Fields>(undefined);
  return useScreenState((state) => {
    const fields = select(state);
    const isSame = (name: string): boolean => fields[name as keyof Fields] === last.current?.[name as keyof Fields];
    if (!last.current || !Object.keys(fields).every(isSame)) last.current = fields;
    return last.current;
  });
}

export function useSystem(): SystemSnapshot {
  return useScreenState(({ system }) => system);
}
