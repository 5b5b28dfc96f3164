import type { ReactElement } from 'react';
import { formatDuration } from '../../src/text/durations.ts';
import { graph } from '../../src/tui/look/charts.ts';
import { latestOf, marksOf, type Series, seriesOf } from '../../src/tui/look/series.ts';
import { joinFitting, type Spans } from '../../src/tui/look/spans.ts';
import { useSystem } from '../hooks/use-screen.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { TextPane } from '../Pane.tsx';

const AXIS_CELLS = 8;

function chart(series: Series, marks: string, width: number, height: number): Spans[] {
  const title: Spans = [[series.title, 'accent'], ' ', [latestOf(series), 'strong']];
  if (series.values.length === 0) return [title];
  const rows = graph(series.values, width, height, series.top, series.bottom).map((bars, y): Spans => {
    const tick = y === 0 ? series.format(series.top) : y === height - 1 ? series.format(series.bottom ?? 0) : '';
    return [
      [`${tick} ${tick ? '┤' : '│'}`.padStart(AXIS_CELLS), 'dim'],
      [bars, series.tone],
    ];
  });
  return [title, ...rows, ...(marks ? [[['└'.padStart(AXIS_CELLS), 'dim'], ...axis(marks)] as Spans] : [])];
}

function axis(marks: string): Spans {
  return marks
    .split(/( +)/)
    .map((part) => (part.startsWith(' ') ? ['─'.repeat(part.length), 'dim'] : [part, 'strong']));
}

/** Tall graphs of the machine's memory, with dumps and restores marked on their axes. */
export function HistoryView(): ReactElement {
  const { machine } = useSystem();
  const size = useViewSize();
  const cells = Math.max(1, size.width - AXIS_CELLS);
  const all = seriesOf(machine, cells);
  const drawn = all.filter(({ values }) => values.length > 0).length;
  const spare = size.height - 1 - all.length - drawn;
  const marks = spare >= drawn ? marksOf(machine, cells) : '';
  // Available memory gets a double share.
  const each = Math.max(1, Math.floor(spare / (drawn + 1)));
  const heights = all.map((_, index) => (index === 0 ? Math.max(1, spare - each * (drawn - 1)) : each));
  const shown = machine.history.slice(-cells);
  const span = formatDuration((shown.at(-1)?.at ?? 0) - (shown[0]?.at ?? 0));
  const legend = joinFitting(
    [[`The last ${span}`], [['d', 'strong'], ' dump'], [['r', 'strong'], ' restore'], [['*', 'strong'], ' both']],
    size.width,
  );
  const lines = [...all.flatMap((series, index) => chart(series, marks, cells, heights[index] ?? 1)), legend];
  return <TextPane lines={lines} {...size} />;
}
