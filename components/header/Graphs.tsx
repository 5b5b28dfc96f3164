import type { ReactElement } from 'react';
import { graph } from '../../src/tui/look/charts.ts';
import { latestOf, marksOf, type Series, seriesOf } from '../../src/tui/look/series.ts';
import type { Spans } from '../../src/tui/look/spans.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { useSystem } from '../hooks/use-screen.ts';
import { TextPane } from '../Pane.tsx';

const LABEL_CELLS = 6;
const FIGURE_CELLS = 7;

function strip(series: Series, cells: number): Spans {
  const drawn = graph(series.values, series.values.length, 1, series.top, series.bottom)[0] ?? '';
  return [
    [series.label.padEnd(LABEL_CELLS), 'accent'],
    ['·'.repeat(cells - drawn.length), 'dim'],
    [drawn, series.tone],
    [latestOf(series).padStart(FIGURE_CELLS), 'strong'],
  ];
}

/** What the marks mean goes in the first gap between them that is wide enough, or else over the oldest. */
function markLine(marks: string): Spans {
  const line = `${' '.repeat(LABEL_CELLS)}${marks}${' '.repeat(FIGURE_CELLS)}`;
  const legend = `(d: dump, r: restore${marks.includes('*') ? ', *: both' : ''}) `;
  const gap = ` ${line} `.indexOf(' '.repeat(legend.length + 1));
  const at = Math.max(0, gap);
  return [
    [line.slice(0, at), 'strong'],
    [legend, 'dim'],
    [line.slice(at + legend.length), 'strong'],
  ];
}

/** The machine's memory lately, a column a refresh, with dumps and restores marked underneath. */
export function Graphs(size: Size): ReactElement {
  const { machine } = useSystem();
  const cells = size.width - LABEL_CELLS - FIGURE_CELLS;
  const shown = machine.history.slice(-Math.max(1, cells));
  const strips = seriesOf(shown, machine.room).map((series) => strip(series, cells));
  return <TextPane lines={[...strips, markLine(marksOf(shown, cells))]} {...size} />;
}
