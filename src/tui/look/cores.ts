// A meter for each core, in whatever room there is.
import { sum } from '../../text/figures.ts';
import { bar, graph } from './charts.ts';
import type { Span, Spans, Tone } from './spans.ts';

const BAR_CELLS = { least: 4, most: 20 } as const;

const toneOf = (percent: number): Tone =>
  percent >= 90 ? 'bad' : percent >= 50 ? 'caution' : percent >= 5 ? 'good' : 'dim';

export function meanOf(percents: ReadonlyMap<number, number>): number {
  return sum(percents.values(), (percent) => percent) / percents.size;
}

function bars(percents: ReadonlyMap<number, number>, digits: number, cells: number): Spans {
  return [...percents].flatMap(([core, percent]): Span[] => [
    [`${String(core).padStart(digits)} `, 'dim'],
    ...bar(
      [
        { amount: percent, glyph: '■', tone: toneOf(percent) },
        { amount: 100 - percent, glyph: '·', tone: 'dim' },
      ],
      cells,
    ),
    ' ',
  ]);
}

/** Where cores must share a cell it shows the busiest, so that one core at its limit is not averaged away. */
function cells(percents: readonly number[], width: number): Spans {
  const room = percents.length > width ? width - ` ${percents.length} cores`.length : width;
  const each = Math.ceil(percents.length / Math.max(1, room));
  const spans: Span[] = [];
  for (let first = 0; first < percents.length; first += each) {
    const percent = Math.max(...percents.slice(first, first + each));
    spans.push([graph([percent], 1, 1, 100)[0] ?? '', toneOf(percent)]);
  }
  return [...spans, [each > 1 ? ` ${percents.length} cores ` : ' ', 'dim']];
}

/** A bar for each core, else a cell for each, else a cell for several. It ends with a space. */
export function coreMeters(percents: ReadonlyMap<number, number>, width: number): Spans {
  const digits = String(Math.max(...percents.keys())).length;
  const barCells = Math.min(BAR_CELLS.most, Math.floor(width / percents.size) - digits - 2);
  return barCells >= BAR_CELLS.least ? bars(percents, digits, barCells) : cells([...percents.values()], width - 1);
}
