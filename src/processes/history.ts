import pidusage from 'pidusage';
import type { Process } from './process.ts';

const SAMPLES = 240;
/** pidusage keeps a descriptor for each PID until this long after it was last asked. */
const KEEP_MS = 20_000;

/** A longer history of one process: the selected one. */
export class ProcessHistory {
  process: Process | undefined;
  cpuPercents: number[] = [];
  sizes: number[] = [];
  /** Since it started. */
  ageMs: number | undefined;
  cpuMs = 0;

  follow(process: Process | undefined): void {
    if (process === this.process) return;
    this.process = process;
    this.cpuPercents = process ? [process.cpuPercent] : [];
    this.sizes = process ? [...(process.trend?.sizes ?? [process.rssBytes])] : [];
    this.ageMs = undefined;
  }

  async refresh(): Promise<void> {
    const { process } = this;
    if (!process) return;
    const usage = await pidusage(process.pid, { maxage: KEEP_MS }).catch(() => undefined);
    if (process !== this.process) return;
    // Its first reading has nothing to be compared with.
    this.cpuPercents.push(usage && this.ageMs !== undefined ? usage.cpu : process.cpuPercent);
    this.sizes.push(process.rssBytes);
    [this.ageMs, this.cpuMs] = [usage?.elapsed, usage?.ctime ?? 0];
    for (const values of [this.cpuPercents, this.sizes]) if (values.length > SAMPLES) values.shift();
  }
}
