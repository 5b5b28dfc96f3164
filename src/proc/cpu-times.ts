import { sum } from '../text/figures.ts';
import { readText } from './read.ts';

/** In ticks since the machine started. */
export interface CpuTimes {
  readonly busy: number;
  readonly all: number;
}

/** `cpu3 user nice system idle iowait irq softirq steal …`, by the core's number. A guest's time is in `user` already. */
export function parseCpuTimes(stat: string): Map<number, CpuTimes> {
  const cores = new Map<number, CpuTimes>();
  for (const [, core, figures = ''] of stat.matchAll(/^cpu(\d+) +(.*)/gm)) {
    const ticks = figures.split(' ', 8).map(Number);
    const all = sum(ticks, (some) => some);
    cores.set(Number(core), { busy: all - (ticks[3] ?? 0) - (ticks[4] ?? 0), all });
  }
  return cores;
}

/** Of the cores that are online. Empty where /proc hides them. */
export function readCpuTimes(): Map<number, CpuTimes> {
  return parseCpuTimes(readText('/proc/stat') ?? '');
}

/** Over 1, 5 and 15 minutes. Empty where /proc hides them. */
export function readLoad(): number[] {
  return readText('/proc/loadavg')?.split(' ', 3).map(Number) ?? [];
}
