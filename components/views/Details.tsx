import type { ReactElement } from 'react';
import type { ProcessHistory } from '../../src/processes/history.ts';
import type { Process } from '../../src/processes/process.ts';
import { titleOf } from '../../src/processes/titles.ts';
import { isElsewhere } from '../../src/processes/units.ts';
import { describeWaiting, describeWhoAndWhy } from '../../src/text/dumps.ts';
import { formatDuration } from '../../src/text/durations.ts';
import { count, shortBytes, shortPercent } from '../../src/text/figures.ts';
import { printable } from '../../src/text/printable.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { graph } from '../../src/tui/look/charts.ts';
import { fact, joinFitting, type Span, type Spans, type Tone, widthOfSpans } from '../../src/tui/look/spans.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { useProcessHistory } from '../hooks/use-processes.ts';
import { useSystem } from '../hooks/use-screen.ts';
import { TextPane } from '../Pane.tsx';
import { surroundingLines } from './surrounding-lines.ts';
import { whyLines } from './watcher-lines.ts';

interface Props {
  readonly process: Process | undefined;
  /** Tags and filters, shown in the rule. */
  readonly note: Spans;
  readonly size: Size;
}

const LABEL_CELLS = 10;
const LINES_OF_TEXT = 4;

export function rule(title: string, note: Spans, width: number): Spans {
  const right: Spans = note.length > 0 ? [' ', ...note, [' ──', 'dim']] : [];
  const left: Spans = [['── ', 'dim'], [printable(title), 'strong'], ' '];
  const rest = width - widthOfSpans(left) - widthOfSpans(right);
  return rest < 0 && note.length > 0 ? note : [...left, ['─'.repeat(Math.max(0, rest)), 'dim'], ...right];
}

function facts(process: Process, { ageMs, cpuMs }: ProcessHistory, width: number): Spans {
  const { rollup, dump } = process;
  const size = (label: string, bytes?: number): Spans => fact(label, bytes === undefined ? '-' : formatBytes(bytes));
  const sizes = process.isDumped
    ? [
        dump?.waitingSignal !== undefined && ([[describeWaiting(dump.waitingSignal), 'bad']] as const),
        dump?.notice !== undefined && ([[printable(`dumped ${describeWhoAndWhy(dump.notice)}`), 'dumped']] as const),
        process.isPartlyDumped && ([['partly dumped', 'dumped']] as const),
        size('freed', dump?.freedBytes),
        dump?.gpuBytes !== undefined && size('GPU', dump.gpuBytes),
        process.isPartlyDumped && size('left to take', process.freeableBytes),
        size('image', dump?.imageBytes),
        dump?.path !== undefined && [dump.path],
      ]
    : [
        size('PSS', rollup?.pssBytes),
        size('private', rollup?.privateBytes),
        size('shared', rollup?.sharedBytes),
        size('swap', process.swapBytes),
      ];
  const life = ageMs !== undefined && [`${formatDuration(cpuMs)} of CPU in ${formatDuration(ageMs)}`];
  return joinFitting([size('RSS', process.rssBytes), ...sizes, [count(process.threads, 'thread')], life], width);
}

function chart(
  label: string,
  figure: string,
  values: readonly number[],
  top: number,
  tone: Tone,
  size: Size,
): Span[][] {
  const cells = Math.max(0, size.width - LABEL_CELLS - 1);
  const shown = Math.min(cells, values.length);
  return graph(values, shown, size.height, top).map((bars, y) => {
    const isLast = y === size.height - 1;
    const lead: Span[] = isLast
      ? [
          [label, 'accent'],
          [`${figure} `.padStart(LABEL_CELLS - label.length), 'strong'],
        ]
      : [' '.repeat(LABEL_CELLS)];
    return [...lead, [(isLast ? '·' : ' ').repeat(cells - shown), 'dim'], [bars, tone], ' '];
  });
}

function charts(process: Process, { sizes, cpuPercents }: ProcessHistory, size: Size): Spans[] {
  const half = { width: Math.floor(size.width / 2), height: size.height };
  const memory = chart('RSS', shortBytes(process.rssBytes), sizes, Math.max(...sizes) * 1.15, 'good', half);
  const percent = `${shortPercent(cpuPercents.at(-1) ?? 0)}%`;
  const cpu = chart('CPU', percent, cpuPercents, Math.max(100, ...cpuPercents), 'accent', half);
  return memory.map((line, y) => [...line, ...(cpu[y] ?? [])]);
}

function headingOf(process: Process): string {
  const { pid, unit } = process;
  const place = isElsewhere(unit) ? ` in ${unit?.kind === 'container' ? 'container ' : ''}${unit?.name}` : '';
  return `${pid} ${titleOf(process)}${place}`;
}

/** The selected process: how its memory is shared, where it works, and its history since it was selected. */
export function Details({ process, note, size: { width, height } }: Props): ReactElement {
  const { find, reports } = useSystem();
  const history = useProcessHistory(process);
  const why = whyLines(reports, process?.pid, width);
  const lines = process
    ? [
        rule(headingOf(process), note, width),
        facts(process, history, width),
        ...why,
        ...surroundingLines([process], find, width),
        ...charts(process, history, { width, height: Math.max(0, height - LINES_OF_TEXT - why.length) }),
      ]
    : [rule('No process is selected', note, width)];
  return <TextPane lines={lines.slice(0, height)} width={width} height={height} />;
}
