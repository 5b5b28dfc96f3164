import type { ListName, ScreenState, Selection } from './state.ts';

export interface Keyed {
  readonly key: string;
  /** The keys of the rows that are folded into it. */
  readonly standsFor?: ReadonlySet<string>;
}

function hasKey(row: Keyed | undefined, key: string | undefined): boolean {
  return key !== undefined && (row?.key === key || row?.standsFor?.has(key) === true);
}

/** Rows, of which `height` are in sight. */
export interface List<Row extends Keyed = Keyed> {
  readonly rows: readonly Row[];
  readonly height: number;
}

export function clamp(value: number, most: number): number {
  return Math.max(0, Math.min(value, most));
}

function reveal({ key, index: wanted, top }: Selection, { rows, height }: List): Selection {
  const index = clamp(wanted, rows.length - 1);
  return { key, index, top: clamp(Math.min(index, Math.max(top, index - height + 1)), rows.length - height) };
}

export function moveTo({ key, top }: Selection, list: List, index: number): Selection {
  return reveal({ key: list.rows[clamp(index, list.rows.length - 1)]?.key ?? key, index, top }, list);
}

export function scroll(selection: Selection, list: List, lines: number): Selection {
  return moveTo({ ...selection, top: selection.top + lines }, list, selection.index + lines);
}

/** Follows the selected row to where it is now. */
export function follow(selection: Selection, list: List): Selection {
  const { key, index, top, fallback } = selection;
  const indexOf = (wanted?: string): number => list.rows.findIndex((row) => hasKey(row, wanted));
  const found = selectedRow(selection, list) ? index : indexOf(key);
  if (found >= 0) return reveal({ key, index: found, top }, list);
  if (key === undefined || fallback !== undefined) return moveTo(selection, list, indexOf(fallback));
  return reveal(selection, list);
}

/** Undefined once its row is gone, until the user moves: a key must never act on the row that took its place. */
export function selectedRow<Row extends Keyed>({ key, index }: Selection, { rows }: List<Row>): Row | undefined {
  const row = rows[index];
  return hasKey(row, key) ? row : undefined;
}

/** The first row from `start` on that passes, going round, or -1. */
export function findFrom<Row>(rows: readonly Row[], start: number, passes: (row: Row) => boolean): number {
  const later = rows.findIndex((row, index) => index >= start && passes(row));
  return later >= 0 ? later : rows.findIndex(passes);
}

export function select(state: ScreenState, list: ListName, selection: Selection): ScreenState {
  if (state.selections[list] === selection) return state;
  return { ...state, selections: { ...state.selections, [list]: selection } };
}

/** For a change that may take the selected row away. */
export function keepSomeSelected(state: ScreenState, list: ListName, fallback = ''): ScreenState {
  return select(state, list, { ...state.selections[list], fallback });
}
