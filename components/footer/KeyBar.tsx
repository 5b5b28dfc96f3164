import { type ReactElement, useMemo } from 'react';
import { activeLayers } from '../../src/tui/input-router.ts';
import { type Binding, keyName } from '../../src/tui/keymap.ts';
import { type Button, spansOfButtons, valueAt, widthOfButtons } from '../../src/tui/look/buttons.ts';
import { useMouse } from '../hooks/use-input.ts';
import { useScreen, useScreenState } from '../hooks/use-screen.ts';
import { useTerminalSize } from '../hooks/use-size.ts';
import { Line } from '../Line.tsx';

/** Help and Quit. */
const KEPT_IN_A_VIEW = 2;
const GAP = '  ';

/** Without those whose key an earlier one takes. */
function reachable(bindings: readonly Binding[]): Binding[] {
  return bindings.filter(
    ({ keys: [key = ''] }, index) => bindings.findIndex(({ keys }) => keys.includes(key)) === index,
  );
}

/** Where the line is too short, keys give way from the end, except the last `kept`. */
function keyButtons(bindings: readonly Binding[], kept: number, width: number): Array<Button<string>> {
  const buttons = bindings.flatMap(({ keys: [key = ''], label }): Array<Button<string>> => {
    return label ? [{ spans: [[keyName(key), 'key'], ` ${label}${GAP}`], value: key }] : [];
  });
  while (widthOfButtons(buttons) > width + GAP.length && buttons.length > kept + 1) buttons.splice(-kept - 1, 1);
  return buttons;
}

/** The keys that work now. A click presses one. */
export function KeyBar(): ReactElement {
  const { router, options } = useScreen();
  const { width } = useTerminalSize();
  const bindings = useScreenState((state) => state.bindings);
  const layer = useScreenState((state) => activeLayers(state)[0]);
  const buttons = useMemo(() => {
    const isModal = layer === 'prompt' || layer === 'dialog';
    const all = isModal ? (bindings[layer] ?? []) : [...(bindings.view ?? []), ...(bindings.screen ?? [])];
    const usable = reachable(all).filter(({ changes }) => !(changes && options.readonly));
    return keyButtons(usable, isModal ? 0 : KEPT_IN_A_VIEW, width);
  }, [bindings, layer, options, width]);
  useMouse('key-bar', {
    onClick(x) {
      const key = valueAt(buttons, x);
      if (key) router.press(key);
    },
  });
  return <Line spans={spansOfButtons(buttons)} width={width} />;
}
