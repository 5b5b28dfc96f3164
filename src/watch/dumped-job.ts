// One job's time away, from the decision to dump it until it runs again or ends.

import * as client from '../client/commands.ts';
import { Failure } from '../errors.ts';
import type { DumpReport } from '../operations/dump.ts';
import type { RestoreReport } from '../operations/restore.ts';
import type { DumpCause } from '../operations/watch-events.ts';
import type { DumpRecord } from '../store/record.ts';
import { DumpCheck } from '../wake/dump-check.ts';
import { WakeTriggers } from '../wake/triggers.ts';
import { discardImage, findWatchedRecord, labelOf } from './ownership.ts';
import { wakingLeadMs } from './policy/idle.ts';
import type { Job } from './policy/job.ts';
import type { Storage } from './settings.ts';

/** A hung disk or `--pipe` command must not keep a process held for ever. */
const MAX_SILENCE_MS = 600_000;

export interface Dumped {
  readonly freedBytes: number;
  /** What it will hold again once it is back at work. */
  readonly ownBytes: number;
  readonly elapsedMs?: number;
  readonly startMs?: number;
}

export class DumpedJob implements Disposable {
  readonly triggers: WakeTriggers;
  private readonly cancelling = new AbortController();
  /** For when the store had no room for a record. */
  private report?: DumpReport;
  private readonly check: DumpCheck;

  constructor(
    private readonly job: Job,
    private readonly cause: DumpCause,
    private readonly storage: Storage,
    private record?: DumpRecord,
  ) {
    this.triggers = new WakeTriggers(job.target.pid, cause === 'idle' ? 'everything' : 'termination');
    this.check = new DumpCheck(job.target);
  }

  async dump(handOver: () => Promise<void>): Promise<Dumped> {
    this.triggers.ignoreUnread();
    if (this.triggers.input?.size === 0) throw new Failure('refused', 'it has no socket, pipe or terminal to wake it');
    const { target } = this.job;
    const { output, pipe, compress, engine, includeShared } = this.storage;
    const beganAt = performance.now();
    const leftMs = this.cause === 'idle' ? this.job.deadline - beganAt : Number.POSITIVE_INFINITY;
    this.wakeBefore(leftMs, 0);
    let startMs: number | undefined;
    const onReady = (tookMs: number): Promise<void> => {
      startMs = tookMs;
      return handOver();
    };
    const { value: reports, failure } = await client.dump(
      [target.pid],
      {
        output,
        pipe,
        compress,
        engine,
        includeShared,
        expect: [target],
        label: labelOf(this.cause, Date.now() + leftMs),
      },
      { onReady, signal: this.cancelling.signal, maxSilenceMs: MAX_SILENCE_MS },
    );
    this.report = reports[0];
    this.record = findWatchedRecord(target);
    // A child that was killed while freeing has left the process dumped all the same.
    if (!this.report && !this.record) throw failure;
    const tookMs = performance.now() - beganAt;
    this.wakeBefore(leftMs - tookMs, tookMs);
    const freedBytes = this.report?.freedBytes ?? this.job.ownBytes;
    const ownBytes = Math.max(freedBytes, this.record?.memoryBytes ?? 0);
    return { freedBytes, ownBytes, elapsedMs: this.report?.elapsedMs, startMs };
  }

  async restore(): Promise<RestoreReport> {
    const isPiped = (this.record ?? this.report)?.place === 'pipe';
    const input = this.record ? undefined : (this.report?.path ?? undefined);
    const pipe = isPiped ? this.storage.restorePipe : undefined;
    const controls = { maxSilenceMs: MAX_SILENCE_MS };
    const { value: reports, failure } = await client.restore([this.job.target.pid], { input, pipe }, controls);
    if (!reports[0]) throw failure;
    return reports[0];
  }

  /** Has it called for in time to be back within `leftMs`. */
  wakeBefore(leftMs: number, dumpMs: number): void {
    this.triggers.wakeIn(leftMs - wakingLeadMs(dumpMs));
  }

  cancelDump(): void {
    this.cancelling.abort();
  }

  isStillDumped(): boolean {
    return this.check.holds((this.record ?? this.report)?.id, this.job.rssBytes);
  }

  /** Removes the image, unless the process still needs it. */
  [Symbol.dispose](): void {
    this.triggers[Symbol.dispose]();
    if (this.record) discardImage(this.record);
  }
}
