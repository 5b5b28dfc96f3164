import { readFileSync } from 'node:fs';
import { join } from 'node:path';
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
