import { errorCode } from '../errors.ts';
import { readText } from './read.ts';

export const MACHINE_PRESSURE = '/proc/pressure/memory';

/** From `full avg10=0.00 avg60=0.00 avg300=0.00 total=1200`: how long all work has waited for memory, in all. */
export function parseStalledMs(text: string): number | undefined {
  const micros = /^full .*\btotal=(\d+)/m.exec(text)?.[1];
  return micros === undefined ? undefined : Number(micros) / 1000;
}

/** Undefined where the kernel doesn't measure pressure. */
export function readStalledMs(path: string): number | undefined {
  try {
    return parseStalledMs(readText(path) ?? '');
  } catch (error) {
    // With psi=0 some kernels have the file, and refuse to read it.
    if (errorCode(error) === 'ENOTSUP' || errorCode(error) === 'EOPNOTSUPP') return undefined;
    throw error;
  }
}
