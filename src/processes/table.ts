import { setImmediate as yieldToKeys } from 'node:timers/promises';
import { listPids } from '../proc/read.ts';
import type { Process } from './process.ts';
import { Sampler } from './sampler.ts';

const BUSY_LIMIT_MS = 12;
const QUIET_SAMPLES = 2;

/** Every process, or those of `-p`, with all that is shown of them. */
export class ProcessTable {
  processes: Process[] = [];
  /** Of all that it has ever seen. */
  highestPid = 0;
  private readonly sampler = new Sampler();
  private refreshes = 0;

  constructor(private readonly only?: readonly number[]) {}

  find(pid: number): Process | undefined {
    return this.sampler.find(pid);
  }

  /** Given those in sight, it samples the quiet ones among the rest only at every second refresh. */
  async refresh(inSight?: ReadonlySet<Process>): Promise<void> {
    this.refreshes++;
    const now = performance.now();
    const processes: Process[] = [];
    let busySince = now;
    for (const [index, pid] of (this.only ? [...new Set(this.only)] : listPids()).entries()) {
      const process = (inSight && this.findResting(pid, inSight)) ?? this.sampler.sample(pid, now);
      if (process) {
        process.describe(now);
        processes.push(process);
        this.highestPid = Math.max(this.highestPid, pid);
      }
      if (index % 64 !== 63 || performance.now() - busySince < BUSY_LIMIT_MS) continue;
      await yieldToKeys();
      busySince = performance.now();
    }
    const present = new Set(processes);
    for (const process of this.processes) {
      if (!present.has(process) && this.find(process.pid) === process) this.sampler.forget(process.pid);
    }
    this.processes = processes;
  }

  /** Odd and even PIDs take turns, so that each refresh costs the same. */
  private findResting(pid: number, inSight: ReadonlySet<Process>): Process | undefined {
    const known = (pid + this.refreshes) % 2 === 0 ? this.find(pid) : undefined;
    return known && known.quietSamples >= QUIET_SAMPLES && !known.isDumped && !inSight.has(known) ? known : undefined;
  }
}
