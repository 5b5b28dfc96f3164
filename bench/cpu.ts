import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { listThreads, readText } from '../src/proc/read.ts';
import { sum } from '../src/text/figures.ts';
import { DUMPTOP } from './contenders.ts';
import { RUNS, time } from './measure.ts';

/** CPU time varies less than the time on the clock. */
export const CPU_RUNS = Math.min(RUNS, 3);

/** The milliseconds of CPU, the kernel's included, that one command takes. Its store is `store` in the folder. */
export function cpuOf(folder: string, ...args: Array<string | number>): number {
  const figures = join(folder, 'cpu');
  process.env.DUMPTOP_DIR = join(folder, 'store');
  time('time', '-f', '%U %S', '-o', figures, process.execPath, DUMPTOP, ...args);
  const [user = 0, system = 0] = readFileSync(figures, 'utf8').split(' ').map(Number);
  return 1000 * (user + system);
}

/** Of all the threads of a running process, by the scheduler's count of nanoseconds. */
export function cpuMsOf(pid: number): number {
  const nanosOf = (tid: number): number => Number.parseInt(readText(`/proc/${pid}/task/${tid}/schedstat`) ?? '0', 10);
  return sum(listThreads(pid), nanosOf) / 1e6;
}
