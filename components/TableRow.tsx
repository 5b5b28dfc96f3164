import { memo, type ReactElement } from 'react';
import { fitCells, type Placed } from '../src/tui/look/columns.ts';
import { type Spans, textOf, toneOf } from '../src/tui/look/spans.ts';
import { Line } from './Line.tsx';

interface Props {
  readonly placed: ReadonlyArray<Placed<never>>;
  /** One for each column, not yet fitted to it. */
  readonly cells: Spans;
  readonly width: number;
  readonly isSelected: boolean;
  readonly isTagged: boolean;
}

function Row({ placed, cells, width, isSelected, isTagged }: Props): ReactElement {
  const spans = [`${isSelected ? '>' : ' '}${isTagged ? '*' : ' '}`, ...fitCells(placed, cells)];
  if (!isSelected && !isTagged) return <Line spans={spans} width={width} />;
  const text = spans.map(textOf).join('');
  return isSelected ? (
    <Line spans={[text]} width={width} fill="selected" />
  ) : (
    <Line spans={[[text, 'strong']]} width={width} />
  );
}

function isSameCell(a: Props, b: Props, index: number): boolean {
  const before = a.cells[index] ?? '';
  const after = b.cells[index] ?? '';
  const isSamePlace =
    a.placed[index]?.width === b.placed[index]?.width && a.placed[index]?.column.id === b.placed[index]?.column.id;
  return isSamePlace && textOf(before) === textOf(after) && toneOf(before) === toneOf(after);
}

/** By what it shows, since a process is updated in place. */
function isSameRow(a: Props, b: Props): boolean {
  const isMarkedAlike = a.isSelected === b.isSelected && a.isTagged === b.isTagged;
  const isAsWide = a.width === b.width && a.cells.length === b.cells.length;
  return isMarkedAlike && isAsWide && a.cells.every((_, index) => isSameCell(a, b, index));
}

/** Most rows are the same from one frame to the next, and then cost nothing more. */
export const TableRow = memo(Row, isSameRow);
