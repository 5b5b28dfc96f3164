import type { ActionsOf, MOVE_KEYS } from './keymap.ts';

interface Keyed {
  readonly key: string;
}

/** A selection and a window over rows that keep moving. The selection is a key, never a position. */
export class Cursor<Row extends Keyed> {
  rows: readonly Row[] = [];
  top = 0;
  private height = 1;
  private key: string | undefined;
  private index = 0;

  /** Undefined once its row is gone, until the user moves: a key must never act on the row that took its place. */
  get selected(): Row | undefined {
    const row = this.rows[this.index];
    return row?.key === this.key ? row : undefined;
  }

  get visible(): readonly Row[] {
    return this.rows.slice(this.top, this.top + this.height);
  }

  readonly moves: ActionsOf<typeof MOVE_KEYS> = {
    up: () => this.moveTo(this.index - 1),
    down: () => this.moveTo(this.index + (this.selected ? 1 : 0)),
    pageUp: () => this.scroll(-this.height),
    pageDown: () => this.scroll(this.height),
    first: () => this.moveTo(0),
    last: () => this.moveTo(this.rows.length - 1),
  };

  setRows(rows: readonly Row[]): void {
    this.rows = rows;
    const index = rows.findIndex(({ key }) => key === this.key);
    if (this.key === undefined) this.moveTo(0);
    else if (index >= 0) this.index = index;
    this.reveal();
  }

  setHeight(height: number): void {
    this.height = Math.max(1, height);
    this.reveal();
  }

  moveTo(index: number): void {
    this.index = clamp(index, this.rows.length - 1);
    this.key = this.rows[this.index]?.key ?? this.key;
    this.reveal();
  }

  /** Selects the next row that passes, going round. `skip` is 1 to look past the selected row first. */
  seek(passes: (row: Row) => boolean, skip = 0): boolean {
    const later = this.rows.findIndex((row, index) => index >= this.index + skip && passes(row));
    const index = later >= 0 ? later : this.rows.findIndex(passes);
    if (index >= 0) this.moveTo(index);
    return index >= 0;
  }

  scroll(lines: number): void {
    this.top += lines;
    this.moveTo(this.index + lines);
  }

  /** `line` counts from the top of the window. Returns whether its row was selected already. */
  click(line: number): boolean {
    const row = this.visible[line];
    const wasSelected = row !== undefined && row === this.selected;
    if (row) this.moveTo(this.top + line);
    return wasSelected;
  }

  private reveal(): void {
    this.index = clamp(this.index, this.rows.length - 1);
    const top = Math.min(this.index, Math.max(this.top, this.index - this.height + 1));
    this.top = clamp(top, this.rows.length - this.height);
  }
}

export function clamp(value: number, most: number): number {
  return Math.max(0, Math.min(value, most));
}
