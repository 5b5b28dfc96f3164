import { useLayoutEffect } from 'react';
import type { KeyHandler, MouseArea, MouseHandler } from '../../src/tui/input-router.ts';
import type { ActionsOf, Binding } from '../../src/tui/keymap.ts';
import { setBindings } from '../../src/tui/state/screen.ts';
import type { KeyLayer } from '../../src/tui/state/state.ts';
import { useScreen } from './use-screen.ts';

interface KeyOptions extends Omit<KeyHandler, 'actions'> {
  /** `view` unless given. */
  readonly layer?: KeyLayer;
}

function useEntry<Key, Value>(map: Map<Key, Value>, key: Key, value: Value): void {
  useLayoutEffect(() => {
    map.set(key, value);
    return () => void map.delete(key);
  });
}

/** Takes these keys while the component is mounted, and has the key bar show them. `bindings` must be a constant, or memoised. */
export function useKeys<Keys extends readonly Binding[]>(
  bindings: Keys,
  actions: ActionsOf<Keys>,
  { layer = 'view', ...others }: KeyOptions = {},
): void {
  const { router, store } = useScreen();
  useEntry(router.keyHandlers, layer, { actions, ...others });
  useLayoutEffect(() => {
    store.dispatch(setBindings, layer, bindings);
    return () => store.dispatch(setBindings, layer);
  }, [store, layer, bindings]);
}

export function useMouse(area: MouseArea, handler: MouseHandler): void {
  useEntry(useScreen().router.mouseHandlers, area, handler);
}
