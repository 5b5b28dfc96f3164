import { readRollup } from '../../proc/rollup.ts';
import type { Process } from './process.ts';

interface Pace {
  /** A relative's exit changes what is shared, and nothing in the process's own stat shows it. */
  readonly lifeMs: number;
  /** A process is left alone for this many times as long as its last reading took. */
  readonly restFactor: number;
}

const IN_SIGHT: Pace = { lifeMs: 60_000, restFactor: 300 };
const SELECTED: Pace = { lifeMs: 5000, restFactor: 25 };
const DRIFT = 0.005;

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
    const due = new Set(selected && this.isDue(selected, now, SELECTED) ? [selected] : []);
    for (const process of inSight) if (this.isDue(process, now, IN_SIGHT)) due.add(process);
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

  private isDue(process: Process, now: number, { lifeMs, restFactor }: Pace): boolean {
    const last = this.readings.get(process);
    if (!last) return !process.isKernelThread;
    const drift = Math.abs(process.rssBytes - last.rssBytes) / (Math.min(process.rssBytes, last.rssBytes) || 1);
    if (drift > 1) return true;
    return now - last.at > restFactor * last.tookMs && (drift > DRIFT || now - last.at > lifeMs);
  }
}
