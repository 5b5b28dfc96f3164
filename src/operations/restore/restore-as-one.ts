// Restoring some processes as one: all are back in memory before any runs.
import type { Dump } from '../../processes/dumps.ts';
import { nowMs } from '../../sys/clock.ts';
import type { OperationContext } from '../progress.ts';
import { Attempt, type Restored } from './attempt.ts';
import { HeadStart } from './head-start.ts';
import { Records, type SourceOptions } from './holding.ts';
import { Sharers } from './sharers.ts';

/** Whoever restores one of a group takes it out of `left`, and reports it. */
export interface Unrestored {
  readonly left: Set<number>;
  readonly restored: Restored;
}

export interface RestorerOptions extends SourceOptions {
  /** Gets first the processes that this store has no record of. If it throws, the rest of their group stays dumped. */
  onUnrecorded?(pids: readonly number[], group: Unrestored): Promise<void>;
}

/** If a step fails, or dumptop dies, every process that has not been resumed stays dumped and keeps its image. */
async function restoreOnce(attempt: Attempt): Promise<void> {
  try {
    await using _held = attempt;
    await attempt.hold();
    await attempt.checkRoom();
    await attempt.holdSharers();
    await attempt.fillFromOtherImages();
    await attempt.fill();
    attempt.releaseSharedMemory();
    await attempt.returnGpus();
    await attempt.resume();
  } finally {
    attempt.removeImages();
  }
}

/** The restores of one command. They read the store and the family tree once. */
export class Restorer {
  readonly records: Records;
  readonly headStart: HeadStart;
  readonly sharers = new Sharers();

  constructor(
    pids: readonly number[],
    readonly options: RestorerOptions,
    readonly context: OperationContext,
    dumps?: readonly Dump[],
  ) {
    this.records = new Records(options, dumps);
    this.headStart = new HeadStart(pids);
  }

  /** It starts again if one of them has ended meanwhile, or another dumptop must go first. */
  async restoreAsOne(pids: readonly number[]): Promise<Restored> {
    const restored: Restored = { reports: [], errors: [] };
    const group = { left: new Set(pids), restored, startedMs: nowMs() };
    try {
      await this.records.readOnce();
      const unrecorded = this.records.listUnrecorded(pids);
      if (unrecorded.length > 0) await this.options.onUnrecorded?.(unrecorded, group);
      while (group.left.size > 0) {
        const attempt = new Attempt(this, group);
        try {
          await restoreOnce(attempt);
          break;
        } catch (error) {
          await attempt.prepareRetry(error);
        }
      }
    } catch (error) {
      restored.errors.push(error);
    }
    return restored;
  }
}
