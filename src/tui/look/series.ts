// The machine's history, for the header's small graphs and the history view's tall ones.

import type { MemoryRoom } from '../../proc/memory.ts';
import type { Moment } from '../../processes/moments.ts';
import { shortBytes } from '../../text/figures.ts';
import type { Tone } from './spans.ts';

export interface Series {
  readonly label: string;
  readonly title: string;
  readonly tone: Tone;
  /** Empty where the machine has no such thing. */
  readonly values: readonly number[];
  /** It may have one, but /proc doesn't say. */
  readonly isUnknown?: boolean;
  readonly bottom?: number;
  readonly top: number;
  format(value: number): string;
}

/** Pressure is drawn against at least this, so that a trace of it doesn't fill the graph. */
const LEAST_PRESSURE_TOP = 10;

/** The tenths of the whole that the values lie in: against all of it, most changes would be too small to see. */
function closeUp(values: readonly number[], whole: number): { bottom: number; top: number } {
  const step = whole / 10;
  const bottom = Math.max(0, Math.ceil(Math.min(...values) / step - 1.2) * step);
  return { bottom, top: Math.min(whole, (Math.floor(Math.max(...values) / step) + 1) * step) };
}

export function seriesOf(shown: readonly Moment[], room: MemoryRoom): Series[] {
  const available = shown.map(({ availableBytes }) => availableBytes);
  const swap = room.swapTotalBytes > 0 ? shown.map(({ swapBytes }) => swapBytes) : [];
  const pressure = shown.flatMap(({ pressurePercent }) => pressurePercent ?? []);
  return [
    {
      label: 'Avail',
      title: 'Available memory',
      tone: 'good',
      values: available,
      ...closeUp(available, room.totalBytes),
      format: shortBytes,
    },
    {
      label: 'Swap',
      title: 'Swap in use',
      tone: 'caution',
      values: swap,
      isUnknown: room.swapDoubt !== undefined,
      top: room.swapTotalBytes,
      format: shortBytes,
    },
    {
      label: 'PSI',
      title: 'Pressure (waiting for memory)',
      tone: 'dumped',
      values: pressure,
      isUnknown: room.memoryDoubt !== undefined,
      top: Math.max(LEAST_PRESSURE_TOP, ...pressure),
      format: (percent) => `${percent.toFixed(1)}%`,
    },
  ];
}

export function latestOf({ values, isUnknown, format }: Series): string {
  const latest = values.at(-1);
  if (latest !== undefined) return format(latest);
  return isUnknown ? 'unknown' : 'none';
}

/** `d` under each moment with a dump, `r` with a restore, and `*` with both. */
export function marksOf(shown: readonly Moment[], width: number): string {
  const marks = shown.map(({ dumps, restores }) => (dumps && restores ? '*' : dumps ? 'd' : restores ? 'r' : ' '));
  return marks.join('').padStart(width);
}
