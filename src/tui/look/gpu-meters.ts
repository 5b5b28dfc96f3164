// A meter for each GPU, in whatever room there is.
import type { Gpu, GpuReading } from '../../gpu/reading.ts';
import { shortBytes, sum } from '../../text/figures.ts';
import { printable } from '../../text/printable.ts';
import { fitTo, widthOf } from '../../text/width.ts';
import { bar, graph } from './charts.ts';
import type { Span, Spans, Tone } from './spans.ts';

const LABEL_CELLS = 5;
const FIGURE_CELLS = 10;
const GAP = 1;
const LEAST_METER_CELLS = 19;
/** A meter with less has no room for its GPU's name. */
const NAMED_FROM = 56;
const MOST_NAME_CELLS = 24;

const UNREAD = { asleep: 'asleep', resting: 'not read', failed: 'failed' } as const;

const toneOf = (share: number): Tone => (share > 0.9 ? 'bad' : share > 0.75 ? 'caution' : 'good');
const shareOf = ({ usedBytes = 0, totalBytes }: Gpu): number => (totalBytes ? Math.min(1, usedBytes / totalBytes) : 0);

function figureOf({ unread, usedBytes, totalBytes }: Pick<Gpu, 'unread' | 'usedBytes' | 'totalBytes'>): Span {
  if (unread) return [UNREAD[unread].padStart(FIGURE_CELLS), unread === 'failed' ? 'bad' : 'dim'];
  if (usedBytes === undefined) return ['unknown'.padStart(FIGURE_CELLS), 'dim'];
  const text = shortBytes(usedBytes) + (totalBytes ? `/${shortBytes(totalBytes)}` : '');
  return [text.padStart(FIGURE_CELLS), 'strong'];
}

function meter(gpu: Gpu, label: string, width: number): Spans {
  const name = printable(gpu.name.replace(/^NVIDIA /, ''));
  const nameCells = width >= NAMED_FROM ? Math.min(MOST_NAME_CELLS, widthOf(name)) + 2 : 0;
  const share = shareOf(gpu);
  const shares = [
    { amount: share, glyph: '■', tone: toneOf(share) },
    { amount: 1 - share, glyph: '·', tone: 'dim' },
  ] as const;
  return [
    [label.padEnd(LABEL_CELLS), 'accent'],
    ...bar(shares, width - LABEL_CELLS - FIGURE_CELLS - nameCells),
    figureOf(gpu),
    [nameCells > 0 ? `  ${fitTo(name, nameCells - 2)}` : '', 'dim'],
  ];
}

/** A cell for each, and their total. */
function summary(gpus: readonly Gpu[]): Spans {
  const cells = gpus.map((gpu): Span => {
    const share = shareOf(gpu);
    return gpu.unread ? ['·', 'dim'] : [graph([share], 1, 1, 1)[0] ?? '', toneOf(share)];
  });
  const total = (figure: 'usedBytes' | 'totalBytes'): number => sum(gpus, (gpu) => gpu[figure] ?? 0);
  const figure = figureOf({ usedBytes: total('usedBytes'), totalBytes: total('totalBytes') });
  return [['GPUs ', 'accent'], ...cells, ' ', figure];
}

const metersAcross = (width: number): number => Math.max(1, Math.floor((width + GAP) / (LEAST_METER_CELLS + GAP)));

/** Where a meter for each would take more than `most` lines, they share one. */
export function countGpuLines(reading: GpuReading | undefined, width: number, most: number): number {
  if (!reading || most === 0) return 0;
  const needed = Math.max(1, Math.ceil(reading.gpus.length / metersAcross(width)));
  return needed <= most ? needed : 1;
}

export function gpuLines({ gpus, problem }: GpuReading, width: number, height: number): Spans[] {
  if (gpus.length === 0) {
    return [[['GPU  ', 'accent'], problem ? [`unknown: ${printable(problem)}`, 'caution'] : ['unknown', 'dim']]];
  }
  const across = Math.ceil(gpus.length / height);
  if (across > metersAcross(width)) return [summary(gpus)];
  const gap = Math.floor(width / across) > LEAST_METER_CELLS + 2 ? GAP + 2 : GAP;
  const cells = Math.floor((width + gap) / across) - gap;
  const meters = gpus.map((gpu, index) => meter(gpu, gpus.length > 1 ? `GPU${index}` : 'GPU', cells));
  return Array.from({ length: height }, (_, y) =>
    meters.slice(y * across, (y + 1) * across).flatMap((one, x) => (x > 0 ? [' '.repeat(gap), ...one] : one)),
  );
}
