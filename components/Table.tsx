import { Box } from 'ink';
import type { ReactElement } from 'react';
import { type Column, headingOf, orderBy, place } from '../src/tui/look/columns.ts';
import { paragraph } from '../src/tui/look/spans.ts';
import type { Size } from '../src/tui/terminal/terminal.ts';
import { useMouse } from './hooks/use-input.ts';
import type { SelectedRows } from './hooks/use-selection.ts';
import type { Sorting } from './hooks/use-sorting.ts';
import { Line, Lines } from './Line.tsx';
import { TableRows } from './TableRows.tsx';

interface Props<Row> extends Size {
  readonly columns: ReadonlyArray<Column<Row>>;
  readonly selection: SelectedRows<Row>;
  readonly sorting?: Sorting;
  /** Shown when there are no rows. */
  readonly empty: string;
  /** How many lines of the view are above it. */
  readonly top?: number;
  isTagged?(row: Row): boolean;
  /** After the click has selected the row. */
  onClick?(row: Row, wasSelected: boolean): void;
}

/** A heading, and the rows in sight: no other is ever turned into text. */
export function Table<Row>(props: Props<Row>): ReactElement | null {
  const { columns, selection, sorting, empty, width, height, top = 0, isTagged, onClick } = props;
  const placed = place(columns, width, sorting?.order.by);
  useMouse('view', {
    onScroll: selection.scroll,
    onClick(x, y) {
      const line = y - top - 1;
      const column = placed.findLast((one) => one.x <= x)?.column;
      const row = selection.visible[line];
      if (line === -1 && column) sorting?.onSort(orderBy(column, sorting.order));
      if (row === undefined) return;
      selection.moveTo(selection.top + line);
      onClick?.(row, row === selection.current);
    },
  });
  if (height <= 0) return null;
  const rows = selection.visible.slice(0, height - 1).map((row) => ({
    cells: placed.map(({ column, width: cells }) => column.cell(row, cells)),
    isSelected: row === selection.current,
    isTagged: isTagged?.(row) === true,
  }));
  const notice = selection.rows.length === 0 ? paragraph(empty, width - 2).map((line) => ['  ', ...line]) : [];
  return (
    <Box height={height} flexShrink={0} flexDirection="column">
      <Line spans={headingOf(placed, sorting?.order)} width={width} fill="heading" />
      <TableRows placed={placed} rows={rows} width={width} />
      <Lines lines={notice.slice(0, height - 1)} width={width} />
    </Box>
  );
}
