import { shortBytes } from '../../text/figures.ts';
import { printable } from '../../text/printable.ts';
import { fitTo } from '../../text/width.ts';
import { isSimpleText, type Span, type Spans, textOf } from './spans.ts';

export interface Column<Row> {
  readonly id: string;
  readonly title: string;
  readonly width: number;
  /** One column takes whatever is left, up to this. */
  readonly maxWidth?: number;
  readonly align?: 'left';
  /** As the terminal narrows, the highest gives way first. 0 never does. */
  readonly rank: number;
  /** A narrower table leaves it out even if it would fit. */
  readonly fromWidth?: number;
  cell(row: Row, width: number): Span;
}

export interface SortableColumn<Row> extends Column<Row> {
  /** For the menu of columns. */
  readonly about: string;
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
  let kept = columns.filter(({ fromWidth = 0 }) => width >= fromWidth);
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

function fitCell(text: string, width: number, align: 'left' | 'right'): string {
  if (text.length > width || !isSimpleText(text)) return fitTo(printable(text), width, align);
  return align === 'left' ? text.padEnd(width) : text.padStart(width);
}

/** The cells of one row, each as wide as its column. */
export function fitCells(placed: ReadonlyArray<Placed<never>>, cells: Spans): Span[] {
  return placed.map(({ column, width }, index): Span => {
    const cell = cells[index] ?? '';
    const text = `${fitCell(textOf(cell), width, column.align ?? 'right')} `;
    return typeof cell === 'string' ? text : [text, cell[1]];
  });
}

/** Figures sort largest first, and text and ids from the start. Choosing the same column again inverts it. */
export function orderBy({ id, align }: Pick<Column<never>, 'id' | 'align'>, present?: Order): Order {
  return id === present?.by ? inverted(present) : { by: id, isDescending: !align && id !== 'pid' };
}

export function inverted({ by, isDescending }: Order): Order {
  return { by, isDescending: !isDescending };
}

/** The same sizes come again in frame after frame. */
const sizeCells = new Map<number, Span>();
const MOST_SIZE_CELLS = 1024;

export function sizeCell(bytes: number): Span {
  let cell = sizeCells.get(bytes);
  if (cell === undefined) {
    if (sizeCells.size >= MOST_SIZE_CELLS) sizeCells.clear();
    cell = [shortBytes(bytes), bytes === 0 ? 'dim' : bytes >= 2 ** 30 ? 'strong' : 'plain'];
    sizeCells.set(bytes, cell);
  }
  return cell;
}

/** For `sort`, with numbers or with text. */
export function compare(a: number | string, b: number | string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
