import { readRollup } from '../proc/rollup.ts';
import { type RestPace, restAfter } from '../sys/rest.ts';
import type { Process } from './process.ts';

export interface RollupPace extends RestPace {
  /** A relative's exit changes what is shared, and nothing in the process's own stat shows it. */
  readonly lifeMs: number;
  /** A smaller change of size waits for the end of the reading's life. */
  readonly leastDriftBytes?: number;
}

const IN_SIGHT: RollupPace = { lifeMs: 120_000, leastMs: 30_000, factor: 300, leastDriftBytes: 256 * 1024 };
const SELECTED: RollupPace = { lifeMs: 10_000, leastMs: 4000, factor: 25 };
const DRIFT = 0.005;
/** A process that has doubled or halved by this much, as in a dump or a restore, is read again at once. */
const LEAP_BYTES = 4 * 2 ** 20;

interface Reading {
  readonly at: number;
  readonly tookMs: number;
  readonly rssBytes: number;
}

/** Takes the costly reading of what is shared or given up: one process at a time, when its reading is out of date. */
export class Rollups {
  private readonly readings = new WeakMap<Process, Reading>();
  private isBusy = false;

  /** Resolves to whether a frame is worth drawing for it: a small correction can wait for the next refresh. */
  async refresh(inSight: readonly Process[], selected?: Process): Promise<boolean> {
    const due = new Set([...this.listDue(selected ? [selected] : [], SELECTED), ...this.listDue(inSight, IN_SIGHT)]);
    const before = new Map([...due].map((process) => [process, process.rollup?.rssBytes]));
    await this.readAll(due);
    return [...before].some(
      ([{ rollup }, bytes = Number.NEGATIVE_INFINITY]) => rollup && Math.abs(rollup.rssBytes - bytes) > LEAP_BYTES,
    );
  }

  /** Those that should be read at this pace. None, while others are being read. */
  listDue(processes: readonly Process[], pace: RollupPace): Process[] {
    const now = performance.now();
    return this.isBusy ? [] : processes.filter((process) => this.isDue(process, now, pace));
  }

  async readAll(processes: Iterable<Process>): Promise<void> {
    for (const process of processes) {
      this.isBusy = true;
      await this.read(process);
      this.isBusy = false;
    }
  }

  private async read(process: Process): Promise<void> {
    const [at, rssBytes] = [performance.now(), process.rssBytes];
    process.rollup = await readRollup(process.tid);
    this.readings.set(process, { at, rssBytes, tookMs: performance.now() - at });
  }

  private isDue(process: Process, now: number, pace: RollupPace): boolean {
    const { lifeMs, leastDriftBytes = 0 } = pace;
    const last = this.readings.get(process);
    if (!last) return !process.isKernelThread;
    const change = Math.abs(process.rssBytes - last.rssBytes);
    const least = Math.min(process.rssBytes, last.rssBytes);
    if (change > Math.max(least, LEAP_BYTES)) return true;
    const isRested = now - last.at > restAfter(last.tookMs, pace);
    return isRested && (change > Math.max(DRIFT * least, leastDriftBytes) || now - last.at > lifeMs);
  }
}
