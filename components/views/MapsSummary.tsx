import type { ReactElement } from 'react';
import type { MapsSummary as Summary } from '../../src/operations/reports/maps-report.ts';
import type { Process } from '../../src/processes/process.ts';
import { count, shortBytes } from '../../src/text/figures.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { bar, type Share } from '../../src/tui/look/charts.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { fact, joinFitting, type Spans } from '../../src/tui/look/spans.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { TextPane } from '../Pane.tsx';

interface Props {
  readonly process: Process;
  /** Undefined until the areas have been read. */
  readonly summary?: Summary;
  readonly size: Size;
}

function totals(summary: Summary, width: number): [bar: Spans, legend: Spans] {
  const { writtenBytes, gainBytes, cacheBytes, keptBytes } = summary;
  const written: Share = { amount: writtenBytes, glyph: '■', tone: 'good' };
  const dropped: Share = { amount: Math.max(0, gainBytes - writtenBytes) + cacheBytes, glyph: '▪', tone: 'accent' };
  const stays: Share = { amount: keptBytes, glyph: '□', tone: 'caution' };
  const key = ({ amount, glyph, tone }: Share, label: string): Spans => [
    [glyph, tone],
    ...fact(` ${label}`, formatBytes(amount)),
  ];
  const long = [
    key(written, 'written to the image'),
    key(dropped, 'dropped'),
    key(stays, 'stays'),
    fact('freed', formatBytes(gainBytes)),
  ];
  const short = [
    fact('written', shortBytes(writtenBytes)),
    fact('freed', shortBytes(gainBytes)),
    fact('stays', shortBytes(keptBytes)),
  ];
  return [
    bar([written, dropped, stays], width),
    joinFitting(width >= 80 ? long : short, width, width >= 90 ? '   ' : ' '),
  ];
}

/** What a dump would do to the whole process. */
export function MapsSummary({ process, summary, size: { width, height } }: Props): ReactElement {
  const title = joinFitting(
    [
      [[nameAll([process]), 'strong']],
      process.isDumped && [[process.isPartlyDumped ? 'partly dumped' : 'dumped', 'dumped']],
      summary !== undefined && [`${formatBytes(summary.rssBytes)} resident in ${count(summary.areaCount, 'area')}`],
      process.gpuBytes > 0 && [`${formatBytes(process.gpuBytes)} on the GPU`],
    ],
    width,
  );
  const [drawn, legend] = summary ? totals(summary, width) : [[], []];
  const lines: Spans[] = height > 2 ? [[['─'.repeat(width), 'dim']], title, drawn, legend] : [title, legend];
  return <TextPane lines={lines} width={width} height={height} />;
}
