import type { ReactElement } from 'react';
import { paragraph, type Spans, textOf } from '../src/tui/look/spans.ts';
import type { TableModel, TableRow } from '../src/tui/model.ts';
import { Line, Lines } from './Line.tsx';
import { Pane } from './Pane.tsx';

function spansOf({ cells, isSelected, isTagged }: TableRow): Spans {
  const gutter = `${isSelected ? '>' : ' '}${isTagged ? '*' : ' '}`;
  if (isSelected) return [gutter + cells.map(textOf).join('')];
  return isTagged ? [[gutter + cells.map(textOf).join(''), 'strong']] : [gutter, ...cells];
}

export function Table({ heading, rows, empty, width }: TableModel & { readonly width: number }): ReactElement {
  return (
    <Pane>
      <Line spans={heading} width={width} fill="heading" />
      {rows.map((row, y) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: a line is its place on the screen.
        <Line key={y} spans={spansOf(row)} width={width} fill={row.isSelected ? 'selected' : undefined} />
      ))}
      {rows.length === 0 && <Lines lines={paragraph(empty, width - 2).map((line) => ['  ', ...line])} width={width} />}
    </Pane>
  );
}
