import { setImmediate as yieldToKeys } from 'node:timers/promises';
import { listPids } from '../proc/read.ts';
import type { Process } from './process.ts';
import { Sampler } from './sampler.ts';

const BUSY_LIMIT_MS = 12;

/** Every process, or those of `-p`, with all that is shown of them. */
export class ProcessTable {
  processes: Process[] = [];
  /** Of all that it has ever seen. */
  highestPid = 0;
  private readonly sampler = new Sampler();

  constructor(private readonly only?: readonly number[]) {}

  find(pid: number): Process | undefined {
    return this.sampler.find(pid);
  }

  async refresh(): Promise<void> {
    const now = performance.now();
    const processes: Process[] = [];
    let busySince = now;
    for (const [index, pid] of (this.only ? [...new Set(this.only)] : listPids()).entries()) {
      const process = this.sampler.sample(pid, now);
      if (process) {
        process.describe(now);
        processes.push(process);
        this.highestPid = Math.max(this.highestPid, pid);
      }
      if (index % 64 !== 63 || performance.now() - busySince < BUSY_LIMIT_MS) continue;
      await yieldToKeys();
      busySince = performance.now();
    }
    for (const process of this.processes) {
      if (process.sampledAt !== now && this.find(process.pid) === process) this.sampler.forget(process.pid);
    }
    this.processes = processes;
  }
}
