import type { ActionsOf, MOVE_KEYS } from '../../src/tui/keymap.ts';
import type { Spans } from '../../src/tui/look/spans.ts';
import { scrollPage } from '../../src/tui/state/navigation.ts';
import { clamp } from '../../src/tui/state/selection.ts';
import type { PageName } from '../../src/tui/state/state.ts';
import { useMouse } from './use-input.ts';
import { useDispatch, useScreenState } from './use-screen.ts';

export interface Page {
  readonly visible: readonly Spans[];
  readonly actions: ActionsOf<typeof MOVE_KEYS>;
}

/** Text that scrolls, by the keys and the wheel. */
export function usePage(name: PageName, lines: readonly Spans[], height: number): Page {
  const dispatch = useDispatch();
  const lastTop = lines.length - height;
  const top = useScreenState(({ pageTops }) => clamp(pageTops[name], lastTop));
  const scroll = (by: number): void => dispatch(scrollPage, name, clamp(top + by, lastTop));
  useMouse('view', { onScroll: scroll });
  return {
    visible: lines.slice(top, top + height),
    actions: {
      up: () => scroll(-1),
      down: () => scroll(1),
      pageUp: () => scroll(-height),
      pageDown: () => scroll(height),
      first: () => scroll(-lines.length),
      last: () => scroll(lines.length),
    },
  };
}
