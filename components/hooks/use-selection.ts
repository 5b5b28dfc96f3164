import { useLayoutEffect } from 'react';
import type { ActionsOf, MOVE_KEYS } from '../../src/tui/keymap.ts';
import { follow, type Keyed, moveTo, scroll, select, selectedRow } from '../../src/tui/state/selection.ts';
import type { ListName } from '../../src/tui/state/state.ts';
import { useDispatch, useScreenFields } from './use-screen.ts';

export interface SelectedRows<Row> {
  readonly rows: readonly Row[];
  /** Undefined once the selected row is gone, until the user moves. */
  readonly current: Row | undefined;
  readonly index: number;
  /** The rows in sight, and the index of the first. */
  readonly visible: readonly Row[];
  readonly top: number;
  readonly actions: ActionsOf<typeof MOVE_KEYS>;
  moveTo(index: number): void;
  scroll(lines: number): void;
}

/** A selection that stays on its row as the rows move, in a window of so many lines. It starts on `firstKey`. */
export function useSelection<Row extends Keyed>(
  name: ListName,
  rows: readonly Row[],
  lines: number,
  firstKey?: string,
): SelectedRows<Row> {
  const dispatch = useDispatch();
  const list = { rows, height: Math.max(1, lines) };
  const selection = useScreenFields(({ selections }) => follow({ fallback: firstKey, ...selections[name] }, list));
  // The next rows are followed from here. It is the same selection, so this causes no render.
  useLayoutEffect(() => dispatch(select, name, selection));

  const { index, top } = selection;
  const current = selectedRow(selection, list);
  const moveToIndex = (to: number): void => dispatch(select, name, moveTo(selection, list, to));
  const scrollBy = (by: number): void => dispatch(select, name, scroll(selection, list, by));
  return {
    rows,
    current,
    index,
    visible: rows.slice(top, top + list.height),
    top,
    moveTo: moveToIndex,
    scroll: scrollBy,
    actions: {
      up: () => moveToIndex(index - 1),
      down: () => moveToIndex(current ? index + 1 : index),
      pageUp: () => scrollBy(-list.height),
      pageDown: () => scrollBy(list.height),
      first: () => moveToIndex(0),
      last: () => moveToIndex(rows.length - 1),
    },
  };
}
