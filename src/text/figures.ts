// Figures short enough for a table.
import { formatDuration } from './durations.ts';
import { formatBytes } from './sizes.ts';

/** `0`, `512K`, `1.2G` */
export function shortBytes(bytes: number): string {
  return bytes === 0 ? '0' : formatBytes(bytes).replace(/ (\w)(iB)?/, '$1');
}

/** `+300M`, `-1.2G` */
export function signedBytes(bytes: number): string {
  return `${bytes < 0 ? '-' : '+'}${shortBytes(Math.abs(bytes))}`;
}

/** `45s`, `4m`, `3h` */
export function shortDuration(ms: number): string {
  return formatDuration(ms).replace(/ (.).*/, '$1');
}

/** `0.0`, `12.5`, `340` */
export function shortPercent(percent: number): string {
  return percent.toFixed(percent < 99.95 ? 1 : 0);
}

/** `00400000`, as in /proc/PID/maps. */
export function formatAddress(address: number | bigint): string {
  return address.toString(16).padStart(8, '0');
}

/** `1 process`, `3 processes` */
export function count(amount: number, one: string, many = `${one}s`): string {
  return `${amount} ${amount === 1 ? one : many}`;
}

export function countProcesses(amount: number): string {
  return count(amount, 'process', 'processes');
}

export function sum<Item>(items: Iterable<Item>, figure: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += figure(item);
  return total;
}
