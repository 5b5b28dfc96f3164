import pidusage from 'pidusage';
import type { Process } from './process.ts';

const SAMPLES = 240;
/** pidusage keeps a descriptor for each PID until this long after it was last asked. */
const KEEP_MS = 20_000;

async function readStart(pid: number): Promise<number | undefined> {
  const usage = await pidusage(pid, { maxage: KEEP_MS }).catch(() => undefined);
  return usage && usage.timestamp - usage.elapsed;
}

/** A longer history of one process: the selected one. */
export class ProcessHistory {
  process: Process | undefined;
  cpuPercents: number[] = [];
  sizes: number[] = [];
  /** Since it started. */
  ageMs: number | undefined;
  cpuMs = 0;
  private startedAt: number | undefined;

  follow(process: Process | undefined): void {
    if (process === this.process) return;
    this.process = process;
    this.cpuPercents = process ? [process.cpuPercent] : [];
    this.sizes = process ? [...(process.trend?.sizes ?? [process.rssBytes])] : [];
    this.ageMs = undefined;
    this.startedAt = undefined;
  }

  async refresh(): Promise<void> {
    const { process } = this;
    if (!process) return;
    const startedAt = this.startedAt ?? (await readStart(process.pid));
    if (process !== this.process) return;
    this.startedAt = startedAt;
    this.cpuPercents.push(process.cpuPercent);
    this.sizes.push(process.rssBytes);
    this.ageMs = startedAt === undefined ? undefined : Date.now() - startedAt;
    this.cpuMs = process.cpuMs;
    for (const values of [this.cpuPercents, this.sizes]) if (values.length > SAMPLES) values.shift();
  }
}
