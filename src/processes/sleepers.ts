// A process can't become busy or grow without running, and its CPU clock tells whether it has. Anybody may read that
// clock, in an eighth of the time that a stat takes.
import { readlinkSync } from 'node:fs';
import { addressOf, bind, type CFunction } from '../sys/libc.ts';
import type { Process } from './process.ts';

/** The low bits of a clock's id, for the scheduler's count of nanoseconds over all the threads of a process. */
const CPUCLOCK_SCHED = 2;

const bindClockGettime = bind('int clock_gettime(int, long)');

interface Sleeper {
  readonly process: Process;
  readonly clock: number;
  /** When its clock was last found as it is. */
  stillAt: number;
}

/** The processes that need no sample until they run. */
export class Sleepers {
  private readonly sleepers = new Map<number, Sleeper>();
  /** A `struct timespec`, with the low halves of its seconds and nanoseconds at 0 and 2. */
  private readonly time = new Int32Array(new ArrayBuffer(16));
  private readonly timeAddress = addressOf(this.time);

  private constructor(private readonly clockGettime: CFunction) {}

  /** Undefined without koffi, and where /proc is of another PID namespace, so that its PIDs name other clocks. */
  static open(): Sleepers | undefined {
    try {
      return readlinkSync('/proc/self') === String(process.pid) ? new Sleepers(bindClockGettime()) : undefined;
    } catch {
      return undefined;
    }
  }

  /** A number that changes whenever the process runs. Undefined for one that is gone. */
  readClock(pid: number): number | undefined {
    if (this.clockGettime((~pid << 3) | CPUCLOCK_SCHED, this.timeAddress) !== 0) return undefined;
    return (this.time[0] ?? 0) ^ (this.time[2] ?? 0);
  }

  /** The clock must be from before its last sample. */
  add(process: Process, clock: number): void {
    this.sleepers.set(process.pid, { process, clock, stillAt: process.sampledAt });
  }

  /** Without a look at its clock. */
  find(pid: number): Process | undefined {
    return this.sleepers.get(pid)?.process;
  }

  /** The sleeper with this PID, unless it has run. */
  findStill(pid: number, now: number): Process | undefined {
    const sleeper = this.sleepers.get(pid);
    if (!sleeper || sleeper.clock !== this.readClock(pid)) return undefined;
    sleeper.stillAt = now;
    return sleeper.process;
  }

  remove(pid: number): void {
    const sleeper = this.sleepers.get(pid);
    sleeper?.process.restUntil(sleeper.stillAt);
    this.sleepers.delete(pid);
  }
}
