import { type ReactElement, useRef } from 'react';
import { fitCells, type Placed } from '../src/tui/look/columns.ts';
import { type Spans, textOf, toneOf } from '../src/tui/look/spans.ts';
import { paint, type Theme } from '../src/tui/look/theme.ts';
import { useScreen } from './hooks/use-screen.ts';
import { Painted } from './Line.tsx';

interface Row {
  /** One for each column, not yet fitted to it. */
  readonly cells: Spans;
  readonly isSelected: boolean;
  readonly isTagged: boolean;
}

interface Props {
  readonly placed: ReadonlyArray<Placed<never>>;
  readonly rows: readonly Row[];
  readonly width: number;
}

function paintRow({ cells, isSelected, isTagged }: Row, { placed, width }: Props, theme: Theme): string {
  const spans = fitCells(placed, cells);
  spans.unshift(`${isSelected ? '>' : ' '}${isTagged ? '*' : ' '}`);
  if (!isSelected && !isTagged) return paint(spans, width, theme);
  const text = spans.map(textOf).join('');
  return isSelected ? paint([text], width, theme, 'selected') : paint([[text, 'strong']], width, theme);
}

function isSameLayout(a: Props, b: Props): boolean {
  const isSamePlace = ({ column, width }: Placed<never>, index: number): boolean =>
    width === b.placed[index]?.width && column.id === b.placed[index]?.column.id;
  return a.width === b.width && a.placed.length === b.placed.length && a.placed.every(isSamePlace);
}

/** By what it shows, since a process is updated in place. */
function isSameRow(a: Row, b: Row | undefined): boolean {
  if (a.isSelected !== b?.isSelected || a.isTagged !== b.isTagged) return false;
  return a.cells.every((cell, index) => {
    const other = b.cells[index] ?? '';
    return textOf(cell) === textOf(other) && toneOf(cell) === toneOf(other);
  });
}

/** Most rows are the same from one frame to the next, and are then not painted again. */
export function TableRows(props: Props): ReactElement | null {
  const { theme } = useScreen();
  const last = useRef<Props & { readonly lines: readonly string[] }>(undefined);
  const before = last.current && isSameLayout(last.current, props) ? last.current : undefined;
  const lines = props.rows.map(
    (row, y) => (isSameRow(row, before?.rows[y]) ? before?.lines[y] : undefined) ?? paintRow(row, props, theme),
  );
  last.current = { ...props, lines };
  return lines.length > 0 ? <Painted text={lines.join('\n')} /> : null;
}
