// The kernel's clocks, as another process sees them.
import { readText } from '../../proc/read.ts';
import { bind } from '../../sys/libc.ts';
import { readU64 } from '../../sys/u64.ts';

export const CLOCK_REALTIME = 0;
export const CLOCK_MONOTONIC = 1;
const CLOCK_BOOTTIME = 7;
const CLOCK_BOOTTIME_ALARM = 9;
const CPUCLOCK_SCHED = 2;
export const TIMESPEC_BYTES = 16;

/** The clocks that a time namespace shifts, by their names in timens_offsets. */
const SHIFTED = new Map([
  [CLOCK_MONOTONIC, 'monotonic'],
  [CLOCK_BOOTTIME, 'boottime'],
  [CLOCK_BOOTTIME_ALARM, 'boottime'],
]);

const getTime = bind('int clock_gettime(int, void *)');
const scratch = Buffer.allocUnsafeSlow(TIMESPEC_BYTES);

export function parseTimespecMs(timespec: Buffer): number {
  return readU64(timespec, 0) * 1000 + readU64(timespec, 8) / 1e6;
}

function readClockMs(clock: number): number | undefined {
  return getTime()(clock, scratch) === 0 ? parseTimespecMs(scratch) : undefined;
}

function readShiftMs(pid: number | 'self', name: string): number {
  const offsets = readText(`/proc/${pid}/timens_offsets`) ?? '';
  const [, seconds = 0, nanoseconds = 0] = new RegExp(`^${name} +(-?\\d+) +(\\d+)`, 'm').exec(offsets) ?? [];
  return Number(seconds) * 1000 + Number(nanoseconds) / 1e6;
}

export function readTimeMs(clock: number, tid: number): number | undefined {
  const [own, name] = [readClockMs(clock), SHIFTED.get(clock)];
  return own === undefined || !name ? own : own + readShiftMs(tid, name) - readShiftMs('self', name);
}

/** Of all its threads, to the nanosecond: while this stands still, the process has done nothing at all. */
export function readCpuTimeMs(pid: number): number | undefined {
  return readClockMs((~pid << 3) | CPUCLOCK_SCHED);
}
