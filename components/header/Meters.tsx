import type { ReactElement } from 'react';
import { formatDuration } from '../../src/text/durations.ts';
import { shortBytes, signedBytes, sum } from '../../src/text/figures.ts';
import { printable } from '../../src/text/printable.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { fitTo, widthOf } from '../../src/text/width.ts';
import { bar, type Share } from '../../src/tui/look/charts.ts';
import { countDumped } from '../../src/tui/look/names.ts';
import { fact, joinFitting, type Spans } from '../../src/tui/look/spans.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';
import { isPartial } from '../../src/tui/tables/image-columns.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { listTakers } from '../../src/tui/who-grew.ts';
import { useSystem } from '../hooks/use-screen.ts';
import { TextPane } from '../Pane.tsx';
import { cacheOf, cpuLine, partsLine } from './machine-lines.ts';

interface Props extends Size {
  /** There are no graphs beside it, and the header has no other lines. */
  readonly isAlone: boolean;
}

const FIGURE_CELLS = 10;
const LEAST_NAME_CELLS = 6;
/** From this width, swap and the CPUs share a line. */
const CPU_FROM = 60;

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

/** As many as fit, and the first at least in part. */
function nameTakers(system: SystemSnapshot, width: number): string {
  let text = '';
  for (const { name, bytes } of listTakers(system)) {
    const rate = ` ${signedBytes(bytes)}/s`;
    const room = width - widthOf(text) - 2 - rate.length;
    if (room < (text ? widthOf(printable(name)) : LEAST_NAME_CELLS)) break;
    text += `${text ? ',' : ':'} ${fitTo(printable(name), room).trimEnd()}${rate}`;
  }
  return text;
}

export function warningOf(system: SystemSnapshot, width: number): Spans | false {
  const { machine, storeProblem } = system;
  if (machine.runsOutInMs === undefined) return storeProblem !== '' && [[`Store: ${storeProblem}`, 'bad']];
  const time = formatDuration(machine.runsOutInMs);
  const warning = width < 32 ? `Full in ${time}` : `Memory runs out in about ${time}`;
  return [[warning + nameTakers(system, width - warning.length), 'bad']];
}

function meterLines(system: SystemSnapshot, { width, height, isAlone }: Props): Spans[] {
  const { machine } = system;
  const { room, store, swapTraffic } = machine;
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
  ];
  const swap = (cells: number): Spans =>
    meter('Swap', room.swapTotalBytes - room.swapFreeBytes, 0, room.swapTotalBytes, cells, room.swapDoubt && 'unknown');
  const memory = meter('Mem', room.totalBytes - room.availableBytes, cacheOf(machine), room.totalBytes, width);
  if (!isAlone) return [memory, swap(width), joinFitting(outlook, width), joinFitting(facts, width)];
  const swapCells = Math.floor(width * 0.35);
  const swapAndCpu =
    width < CPU_FROM ? swap(width) : [...swap(swapCells), '  ', ...cpuLine(machine, width - swapCells - 2)];
  if (height < 4) return [memory, swapAndCpu];
  return [memory, partsLine(machine, width), swapAndCpu, joinFitting([...outlook, ...facts], width)];
}

/** Memory and swap as they are now, and what the dumps have given back. */
export function Meters(props: Props): ReactElement {
  return <TextPane lines={meterLines(useSystem(), props)} width={props.width} height={props.height} />;
}
