import { readRollup } from '../../proc/rollup.ts';
import type { Process } from './process.ts';

/** A relative's exit changes what is shared, and nothing in the process's own stat shows it. */
const LIFE_MS = 60_000;
const SELECTED_LIFE_MS = 5000;
/** A process is left alone for this many times as long as its last reading took. */
const REST_FACTOR = 300;
const DRIFT = 0.02;

interface Reading {
  readonly at: number;
  readonly tookMs: number;
  readonly rssBytes: number;
}

/** Takes the costly reading of what is shared: for the rows in sight, one at a time, when it is out of date. */
export class Rollups {
  private readonly readings = new WeakMap<Process, Reading>();
  private isBusy = false;

  /** Resolves to whether anything was read. */
  async refresh(inSight: readonly Process[], selected?: Process): Promise<boolean> {
    if (this.isBusy) return false;
    const now = performance.now();
    const due = new Set(selected && this.isDue(selected, now, SELECTED_LIFE_MS) ? [selected] : []);
    for (const process of inSight) if (this.isDue(process, now, LIFE_MS)) due.add(process);
    this.isBusy = true;
    for (const process of due) await this.read(process);
    this.isBusy = false;
    return due.size > 0;
  }

  private async read(process: Process): Promise<void> {
    const [at, rssBytes] = [performance.now(), process.rssBytes];
    process.rollup = await readRollup(process.tid);
    this.readings.set(process, { at, rssBytes, tookMs: performance.now() - at });
  }

  private isDue(process: Process, now: number, lifeMs: number): boolean {
    const last = this.readings.get(process);
    if (!last) return !process.isKernelThread;
    const drift = Math.abs(process.rssBytes - last.rssBytes) / (Math.min(process.rssBytes, last.rssBytes) || 1);
    if (drift > 1) return true;
    return now - last.at > REST_FACTOR * last.tookMs && (drift > DRIFT || now - last.at > lifeMs);
  }
}
