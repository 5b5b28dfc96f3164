import type { ReactElement } from 'react';
import { formatDuration } from '../../src/text/durations.ts';
import { shortBytes, sum } from '../../src/text/figures.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { bar, type Share } from '../../src/tui/look/charts.ts';
import { countDumped } from '../../src/tui/look/names.ts';
import { fact, joinFitting, type Spans } from '../../src/tui/look/spans.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';
import { isPartial } from '../../src/tui/tables/image-columns.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { useSystem } from '../hooks/use-screen.ts';
import { TextPane } from '../Pane.tsx';

const FIGURE_CELLS = 10;

function meter(label: string, used: number, cache: number, total: number, width: number, ifEmpty = 'none'): Spans {
  const tone = used > 0.9 * total ? 'bad' : used > 0.75 * total ? 'caution' : 'good';
  const shares: Share[] = [
    { amount: used, glyph: '■', tone },
    { amount: cache, glyph: '▪', tone: 'accent' },
    { amount: total - used - cache || Number(total === 0), glyph: '·', tone: 'dim' },
  ];
  const figure = total === 0 ? ifEmpty : `${shortBytes(used)}/${shortBytes(total)}`;
  return [
    [label.padEnd(5), 'accent'],
    ...bar(shares, width - 5 - FIGURE_CELLS),
    [figure.padStart(FIGURE_CELLS), 'strong'],
  ];
}

export function warningOf({ machine, storeProblem }: SystemSnapshot, width: number): Spans | false {
  if (machine.runsOutInMs === undefined) return storeProblem !== '' && [[`Store: ${storeProblem}`, 'bad']];
  const time = formatDuration(machine.runsOutInMs);
  return [[width < 32 ? `Full in ${time}` : `Memory runs out in about ${time}`, 'bad']];
}

function meterLines(system: SystemSnapshot, width: number): Spans[] {
  const { room, store, swapTraffic } = system.machine;
  const cacheBytes = Math.min(system.machine.cacheBytes, room.availableBytes);
  const dumped = system.dumps.filter(({ state }) => state === 'dumped');
  const givenBack = formatBytes(sum(dumped, ({ freedBytes = 0 }) => freedBytes));
  const storeRoom = store && store.totalBytes > 0 ? `${formatBytes(store.freeBytes)} free` : 'unknown';
  const facts: Array<Spans | false> = [
    fact('Given back', givenBack, dumped.length > 0 ? 'dumped' : 'strong'),
    fact('store', store?.isInMemory ? `${storeRoom} (tmpfs)` : storeRoom),
    dumped.length > 0 && [countDumped(dumped.length, dumped.filter(isPartial).length)],
  ];
  const outlook: Array<Spans | false> = [
    warningOf(system, width),
    fact('Available', `${room.memoryDoubt ? 'at least ' : ''}${formatBytes(room.availableBytes)}`),
    room.cgroup !== undefined && ['cgroup limit'],
    swapTraffic >= 1 && fact('swapping', `${Math.round(swapTraffic)} pages/s`),
    cacheBytes > 0 && [['▪', 'accent'], ` cache ${formatBytes(cacheBytes)}`],
  ];
  return [
    meter('Mem', room.totalBytes - room.availableBytes, cacheBytes, room.totalBytes, width),
    meter('Swap', room.swapTotalBytes - room.swapFreeBytes, 0, room.swapTotalBytes, width, room.swapDoubt && 'unknown'),
    joinFitting(outlook, width),
    joinFitting(facts, width),
  ];
}

/** Memory and swap as they are now, and what the dumps have given back. */
export function Meters(size: Size): ReactElement {
  return <TextPane lines={meterLines(useSystem(), size.width)} {...size} />;
}
