import { errorCode } from '../errors.ts';
import { readText } from './read.ts';

export const MACHINE_PRESSURE = '/proc/pressure/memory';

/** From `full avg10=0.00 avg60=0.00 avg300=0.00 total=1200`: how long all work has waited for memory, in all. */
export function parseStalledMs(text: string): number | undefined {
  const micros = /^full .*\btotal=(\d+)/m.exec(text)?.[1];
  return micros === undefined ? undefined : Number(micros) / 1000;
}

/** From `some avg10=1.25 avg60=…`: the share of the last ten seconds in which some task waited for memory. */
export function parseWaitingPercent(text: string): number | undefined {
  const percent = /^some avg10=([\d.]+)/m.exec(text)?.[1];
  return percent === undefined ? undefined : Number(percent);
}

function readPressure(path: string): string {
  try {
    return readText(path) ?? '';
  } catch (error) {
    // With psi=0 some kernels have the file, and refuse to read it.
    if (errorCode(error) === 'ENOTSUP' || errorCode(error) === 'EOPNOTSUPP') return '';
    throw error;
  }
}

/** Undefined where the kernel doesn't measure pressure. */
export function readStalledMs(path: string): number | undefined {
  return parseStalledMs(readPressure(path));
}

/** Of the cgroup in this folder if it has a figure of its own, and else of the machine. */
export function readWaitingPercent(cgroup?: string): number | undefined {
  return parseWaitingPercent((cgroup && readPressure(`${cgroup}/memory.pressure`)) || readPressure(MACHINE_PRESSURE));
}
