import { Box } from 'ink';
import type { ReactElement } from 'react';
import type { Machine } from '../../src/processes/machine.ts';
import { formatDuration } from '../../src/text/durations.ts';
import { HISTORY_KEYS } from '../../src/tui/keymap.ts';
import { graph } from '../../src/tui/look/charts.ts';
import { latestOf, marksOf, type Series, seriesOf } from '../../src/tui/look/series.ts';
import { joinFitting, type Spans, widthOfSpans } from '../../src/tui/look/spans.ts';
import { moveCursor, zoomHistory } from '../../src/tui/state/history.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { type Timeline, timelineOf } from '../../src/tui/timeline.ts';
import { useKeys, useMouse } from '../hooks/use-input.ts';
import { useDispatch, useScreenState, useSystem } from '../hooks/use-screen.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { TextPane } from '../Pane.tsx';
import { whoGrewLines } from './who-grew-lines.ts';

const AXIS_CELLS = 8;
const GAP = 2;
const LIST = { fromWidth: 64, share: 0.44, mostCells: 56 } as const;
const PAGE_COLUMNS = 10;

interface Plot {
  readonly width: number;
  /** Where the cursor is, and the index of its column. */
  readonly x: number;
  readonly cursor: number;
  /** Empty where there is no room for axes. */
  readonly marks: string;
}

function axis(marks: string): Spans {
  return marks
    .split(/( +)/)
    .map((part) => (part.startsWith(' ') ? ['─'.repeat(part.length), 'dim'] : [part, 'strong']));
}

function chart(series: Series, present: Series, { width, x, cursor, marks }: Plot, height: number): Spans[] {
  const title: Spans = [[series.title, 'accent'], ' ', [latestOf(present), 'strong']];
  if (series.values.length === 0) return [title];
  const rows = graph(series.values, width, height, series.top, series.bottom).map((bars, y): Spans => {
    const tick = y === 0 ? series.format(series.top) : y === height - 1 ? series.format(series.bottom ?? 0) : '';
    return [
      [`${tick} ${tick ? '┤' : '│'}`.padStart(AXIS_CELLS), 'dim'],
      [bars.slice(0, x), series.tone],
      [bars.charAt(x).replace(/[ █]/, '│'), 'key'],
      [bars.slice(x + 1), series.tone],
    ];
  });
  const atCursor: Spans = [[`▲ ${series.format(series.values[cursor] ?? 0)}`, 'key']];
  return [
    joinFitting([title, atCursor], AXIS_CELLS + width, '  '),
    ...rows,
    ...(marks ? [[['└'.padStart(AXIS_CELLS), 'dim'], ...axis(marks)] as Spans] : []),
  ];
}

/** The cursor, with its time on whichever side has the room. */
function cursorLine({ since, columns }: Timeline, { x, width }: Plot): Spans {
  const ageMs = (columns.at(-1)?.at ?? 0) - (since?.at ?? 0);
  const time = `${new Date(since?.timeMs ?? 0).toTimeString().slice(0, 8)}, ${formatDuration(ageMs)} ago`;
  const text = x + time.length + 2 <= width ? `${' '.repeat(AXIS_CELLS + x)}▲ ${time}` : `${time} ▲`;
  return [[text.padStart(AXIS_CELLS + x + 1), 'key']];
}

function graphLines(machine: Machine, timeline: Timeline, size: Size): Spans[] {
  const { columns, cursor, spanMs } = timeline;
  const width = Math.max(1, size.width - AXIS_CELLS);
  const all = seriesOf(columns, machine.room);
  const present = seriesOf(machine.history.slice(-1), machine.room);
  const drawn = all.filter(({ values }) => values.length > 0).length;
  const spare = size.height - 2 - all.length - drawn;
  const plot = {
    width,
    cursor,
    x: width - columns.length + cursor,
    marks: spare >= drawn ? marksOf(columns, width) : '',
  };
  // Available memory gets a double share.
  const each = Math.max(1, Math.floor(spare / (drawn + 1)));
  const heightOf = (index: number): number => (index === 0 ? Math.max(1, spare - each * (drawn - 1)) : each);
  const span: Spans = [
    `Last ${formatDuration(spanMs)
      .replace(/^60 s$/, '1 min')
      .replace(/^60 min$/, '1 h')}`,
  ];
  const legend: Spans[] = [span, [['d', 'strong'], ' dump'], [['r', 'strong'], ' restore'], [['*', 'strong'], ' both']];
  return [
    ...all.flatMap((series, index) => chart(series, present[index] ?? series, plot, heightOf(index))),
    cursorLine(timeline, plot),
    joinFitting(legend, size.width, widthOfSpans(legend.flat()) + 9 <= size.width ? undefined : '  '),
  ];
}

function useTimelineKeys(timeline: Timeline, graphs: Size): void {
  const dispatch = useDispatch();
  const { cursor, columns } = timeline;
  const moveTo = (column: number) => (): void => dispatch(moveCursor, timeline, column);
  useKeys(HISTORY_KEYS, {
    earlier: moveTo(cursor - 1),
    later: moveTo(cursor + 1),
    zoomIn: () => dispatch(zoomHistory, timeline, -1),
    zoomOut: () => dispatch(zoomHistory, timeline, 1),
    muchEarlier: moveTo(cursor - PAGE_COLUMNS),
    muchLater: moveTo(cursor + PAGE_COLUMNS),
    first: moveTo(0),
    last: moveTo(columns.length - 1),
  });
  useMouse('view', {
    onScroll: (lines) => dispatch(zoomHistory, timeline, lines > 0 ? 1 : -1),
    onClick(x, y) {
      if (x < graphs.width && y < graphs.height) moveTo(Math.max(0, x - graphs.width + columns.length))();
    },
  });
}

/** The list goes beside the graphs, or under them in a narrow terminal. */
function divide({ width, height }: Size): { graphs: Size; list: Size } {
  if (width < LIST.fromWidth) {
    const lines = Math.floor(height / 3);
    return { graphs: { width, height: height - lines }, list: { width, height: lines } };
  }
  const cells = Math.min(LIST.mostCells, Math.floor(width * LIST.share));
  return { graphs: { width: width - cells - GAP, height }, list: { width: cells, height } };
}

/** Tall graphs of the machine's memory over up to a day, and who has grown and shrunk since the cursor. */
export function HistoryView(): ReactElement {
  const system = useSystem();
  const choices = useScreenState((state) => state.timeline);
  const size = useViewSize();
  const { graphs, list } = divide(size);
  const timeline = timelineOf(system.machine.history, choices, Math.max(1, graphs.width - AXIS_CELLS));
  useTimelineKeys(timeline, graphs);
  return (
    <Box flexDirection={size.width < LIST.fromWidth ? 'column' : 'row'} columnGap={GAP} flexShrink={0}>
      <TextPane lines={graphLines(system.machine, timeline, graphs)} {...graphs} />
      <TextPane lines={whoGrewLines(system, timeline.since?.at ?? 0, list)} {...list} />
    </Box>
  );
}
