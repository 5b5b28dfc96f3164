import { printable } from '../../text/printable.ts';
import { fitTo } from '../../text/width.ts';
import { type Span, type Spans, textOf, toneOf } from './spans.ts';

export interface Column<Row> {
  readonly id: string;
  readonly title: string;
  readonly width: number;
  /** One column takes whatever is left, up to this. */
  readonly maxWidth?: number;
  readonly align?: 'left';
  /** As the terminal narrows, the highest gives way first. 0 never does. */
  readonly rank: number;
  cell(row: Row, width: number): Span;
}

export interface Placed<Row> {
  readonly column: Column<Row>;
  readonly x: number;
  readonly width: number;
}

export interface Order {
  readonly by: string;
  readonly isDescending: boolean;
}

/** The first cell of a row says whether it is selected, and the second whether it is tagged. */
const GUTTER = 2;

/** The columns that fit. The one that the rows are sorted by is the last to go. */
export function place<Row>(columns: ReadonlyArray<Column<Row>>, width: number, sortedBy = ''): Array<Placed<Row>> {
  const rankOf = ({ id, rank }: Column<Row>): number => (id === sortedBy ? Math.min(rank, 0.5) : rank);
  const needs = (some: ReadonlyArray<Column<Row>>): number => some.reduce((x, next) => x + next.width + 1, GUTTER - 1);
  let kept = columns;
  for (const column of columns.toSorted((a, b) => rankOf(b) - rankOf(a))) {
    if (column.rank > 0 && needs(kept) > width) kept = kept.filter((other) => other !== column);
  }
  const spare = width - needs(kept);
  let x = GUTTER;
  return kept.map((column) => {
    const own = column.maxWidth ? Math.max(0, Math.min(column.maxWidth, column.width + spare)) : column.width;
    x += own + 1;
    return { column, x: x - own - 1, width: own };
  });
}

export function headingOf<Row>(placed: ReadonlyArray<Placed<Row>>, order?: Order): Spans {
  const cells = placed.map(({ column: { id, title, align }, width }): Span => {
    if (id !== order?.by) return `${fitTo(title, width, align ?? 'right')} `;
    const arrow = order.isDescending ? '▼' : '▲';
    return [align ? fitTo(title + arrow, width + 1) : fitTo(title, width, 'right') + arrow, 'selected'];
  });
  return [' '.repeat(GUTTER), ...cells];
}

export function cellsOf<Row>(placed: ReadonlyArray<Placed<Row>>, row: Row): Span[] {
  return placed.map(({ column, width }): Span => {
    const cell = column.cell(row, width);
    return [`${fitTo(printable(textOf(cell)), width, column.align ?? 'right')} `, toneOf(cell)];
  });
}

/** For `sort`, with numbers or with text. */
export function compare(a: number | string, b: number | string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
