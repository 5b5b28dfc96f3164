// Only a process's own thread can free its pages, and the kernel counts that work against the process's limits.
import type { Call } from '../../../arch/cpu.ts';
import { cpu } from '../../../arch/index.ts';
import { cutIntoPieces } from '../../../areas/pieces.ts';
import { ALL_ADDRESSES, clip, type Range, type RangeList } from '../../../areas/ranges.ts';
import { Failure } from '../../../errors.ts';
import { readCpuLimits } from '../../../proc/limits.ts';
import { Pagemap } from '../../../proc/pagemap.ts';
import { readAreas } from '../../../proc/smaps.ts';
import { readStat } from '../../../proc/stat.ts';
import { readStatus } from '../../../proc/status.ts';
import { addressOf, bind } from '../../../sys/libc.ts';
import { syscall } from '../../../sys/syscall.ts';
import { forbiddenCall } from '../checks/seccomp.ts';
import type { StoppedThread } from '../holding/threads.ts';
import { getRegisters } from '../ptrace.ts';
import { inject } from './inject.ts';

const MADV_DONTNEED = 4;
export const MADV_REMOVE = 9;
const SCHED_ATTR_AT = { flags: 8 } as const;
const SCHED_FLAG_DL_OVERRUN = 4;
const TICK_MS = 10;
const clockGettime = bind('int clock_gettime(int, void *)');
/** About twice what the work takes, where it is slowest on real CPUs. */
const COST_MS = { fixed: 50, thread: 0.2, call: 0.1, gib: 500 } as const;

/** A SCHED_DEADLINE thread may have asked for SIGXCPU whenever it runs for too long. */
function signalsOverrun(tid: number): boolean {
  const attributes = Buffer.allocUnsafeSlow(56).fill(0);
  syscall(cpu().syscalls.sched_getattr, tid, addressOf(attributes), attributes.length);
  return (attributes.readUInt32LE(SCHED_ATTR_AT.flags) & SCHED_FLAG_DL_OVERRUN) !== 0;
}

/** The limit is checked against a count of ticks, CPUCLOCK_PROF, which on a busy machine strays from the time in /proc. */
function readChargedMs(pid: number): number {
  const time = new BigInt64Array(2);
  clockGettime()(~pid << 3, time);
  return 1000 * Number(time[0]) + Number(time[1]) / 1e6;
}

function inPieces(tid: number, ranges: RangeList): RangeList {
  using table = new Pagemap(tid);
  return cutIntoPieces(ranges, readAreas(tid), table);
}

/** The calls that free some ranges, and the thread that will make them. Making one refuses what they could kill. */
export class Freeing {
  private readonly thread: StoppedThread;
  private readonly ranges: RangeList;
  private readonly cpuLimitMs: number;
  private reserveMs?: number;

  constructor(
    private readonly pid: number,
    threads: readonly StoppedThread[],
    private readonly stub: number,
    ranges: RangeList,
    private readonly advice = MADV_DONTNEED,
  ) {
    const { tid = pid } = threads[0] ?? {};
    const { totalMs, realTimeMs } = readCpuLimits(tid);
    this.cpuLimitMs = totalMs;
    // A real-time thread's count starts again at each stop between two calls.
    this.ranges = Math.min(totalMs, realTimeMs) < Infinity ? inPieces(tid, ranges) : ranges;
    this.thread = this.chooseThread(threads);
    if (totalMs < Infinity) this.checkCpuTime(threads.length);
  }

  /** A range that crosses a gap reports ENOMEM and is freed all the same, so results are not looked at. */
  async run(span: Range = ALL_ADDRESSES): Promise<void> {
    const { tid } = this.thread;
    const registers = getRegisters(tid);
    // Whatever the estimate said, it leaves half. The pages that stay are in the image too.
    this.reserveMs ??= Math.max(COST_MS.fixed, this.cpuLeftMs() / 2);
    for (const whole of this.ranges.touching(span)) {
      if (this.cpuLeftMs() < this.reserveMs) return;
      // A filter is known to allow only the whole range, which can wait for the span that it ends in.
      const range = this.mayFree(this.thread, clip(whole, span)) ? clip(whole, span) : whole;
      if (range[1] <= span[1]) await inject(tid, registers.parked(this.stub, registers.ticket, this.callFor(range)));
    }
  }

  private callFor([start, end]: Range): Call {
    return { name: 'madvise', args: [start, end - start, this.advice] };
  }

  private mayFree({ filters }: StoppedThread, range: Range): boolean {
    return filters.isEmpty || filters.allow(this.callFor(range), this.stub + cpu().stub.park);
  }

  private chooseThread(threads: readonly StoppedThread[]): StoppedThread {
    const mayCall = (thread: StoppedThread): boolean =>
      thread.filters.isEmpty || [...this.ranges].every((range) => this.mayFree(thread, range));
    const chosen = threads.find((thread) => !signalsOverrun(thread.tid) && mayCall(thread));
    if (chosen) return chosen;
    if (!threads.some(mayCall)) throw forbiddenCall('madvise');
    throw new Failure('refused', 'freeing its memory would overrun its SCHED_DEADLINE runtime', 'Use the module.');
  }

  private cpuLeftMs(): number {
    if (this.cpuLimitMs === Infinity) return Infinity;
    return this.cpuLimitMs - Math.max(readChargedMs(this.pid), (readStat(this.pid)?.cpuTicks ?? 0) * TICK_MS);
  }

  private checkCpuTime(threads: number): void {
    const { rssBytes = 0, swapBytes = 0 } = readStatus(this.thread.tid) ?? {};
    const costMs =
      COST_MS.fixed +
      COST_MS.thread * threads +
      COST_MS.call * this.ranges.length +
      (COST_MS.gib * (rssBytes + swapBytes)) / 2 ** 30;
    if (this.cpuLeftMs() >= 2 * costMs) return;
    throw new Failure(
      'refused',
      'freeing its memory would use up the CPU time that its limit leaves it',
      `Raise the limit with \`prlimit --pid ${this.pid} --cpu=SECONDS\`, or use the module.`,
    );
  }
}
