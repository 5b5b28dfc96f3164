// Restoring some processes as one: all are back in memory before any runs.
import type { EngineName } from '../../engine/engine.ts';
import { checkFit } from '../../engine/fit.ts';
import type { SharedRestore } from '../../engine/shared/restore.ts';
import { Failure, toFailure } from '../../errors.ts';
import { residentBytes, type Target } from '../../proc/target.ts';
import type { Dump } from '../../processes/dumps.ts';
import type { DumpRecord } from '../../store/record.ts';
import { Cleanup } from '../../sys/cleanup.ts';
import { nowMs } from '../../sys/clock.ts';
import { onBehalfOf, ProcessFailure } from '../failures.ts';
import type { OperationContext } from '../progress.ts';
import { removeRestored, removeUnneeded } from '../removal.ts';
import { type Claim, claim, knownBytes, Records, type SourceOptions } from './claim.ts';
import { fetchShared, fill } from './fill.ts';
import { HeadStart } from './head-start.ts';
import { Rivals } from './rivals.ts';
import { findImageWith, Sharers } from './shared-restore.ts';
import { mayWaitForRestore } from './still-dumped.ts';

/** An entry of `restore --json`. */
export interface RestoreReport {
  readonly pid: number;
  readonly name: string;
  readonly id: string;
  readonly engine: EngineName;
  readonly path: string | null;
  readonly restoredBytes: number;
  readonly rssAfterBytes: number;
  readonly elapsedMs: number;
  /** Sentences on relatives that are still dumped. The process that a command restores last has them. */
  readonly notes: readonly string[];
}

export interface Restored {
  /** In the order of the PIDs. */
  readonly reports: RestoreReport[];
  /** Of processes that have ended or run already, which hold up nobody. The last may be why the rest are still dumped. */
  readonly errors: unknown[];
}

/** What one try has got hold of. */
interface Attempt {
  readonly rivals: Rivals;
  readonly claims: Claim[];
  readonly resumed: Set<Claim>;
  shared: readonly SharedRestore[];
}

/** The restores of one command. They read the store and the family tree once. */
export class Restorer {
  readonly records: Records;
  readonly headStart: HeadStart;
  private readonly sharers = new Sharers();

  constructor(
    pids: readonly number[],
    private readonly options: SourceOptions,
    private readonly context: OperationContext,
    dumps?: readonly Dump[],
  ) {
    this.records = new Records(options, dumps);
    this.headStart = new HeadStart(pids);
  }

  async restoreAsOne(pids: readonly number[]): Promise<Restored> {
    const started = nowMs();
    const left = new Set(pids);
    const restored: Restored = { reports: [], errors: [] };
    const passOver = (pid: number, error: unknown): void => {
      left.delete(pid);
      restored.errors.push(error);
    };
    try {
      await this.records.readOnce();
      while (left.size > 0) {
        const attempt: Attempt = { rivals: new Rivals(this.context), claims: [], resumed: new Set(), shared: [] };
        try {
          await this.tryRestoring([...left], attempt, passOver);
          break;
        } catch (error) {
          if (attempt.resumed.size > 0 || this.context.signal.aborted) throw error;
          const ended = attempt.claims.filter(({ target }) => !mayWaitForRestore(target.pid));
          if (ended.length === 0 && !attempt.rivals.mustGiveWay) throw error;
          for (const { target } of ended) passOver(target.pid, explainEnd(target, error));
          await onBehalfOf({ pid: [...left][0] ?? 0 }, this.context.signal, () => attempt.rivals.giveWay());
        } finally {
          restored.reports.push(...this.finish(attempt, started));
        }
      }
    } catch (error) {
      restored.errors.push(error);
    }
    return restored;
  }

  private async tryRestoring(
    pids: readonly number[],
    attempt: Attempt,
    passOver: (pid: number, error: unknown) => void,
  ): Promise<void> {
    const { options, context } = this;
    const { signal } = context;
    const { claims, rivals } = attempt;
    await using cleanup = new Cleanup();
    for (const pid of pids) {
      try {
        claims.push(cleanup.use(await claim(pid, this.records, options, context, rivals)));
      } catch (error) {
        if (signal.aborted || rivals.mustGiveWay || mayWaitForRestore(pid)) throw error;
        passOver(pid, error);
      }
    }
    const [first] = claims;
    if (!first) return;
    const needs = claims.map((claimed) => ({ target: claimed.target, bytes: knownBytes(claimed) ?? 0 }));
    if (!options.force) await onBehalfOf(first.target, signal, () => checkFit(needs));
    const members = claims.flatMap(({ pending }) => pending.member ?? []);
    attempt.shared = await onBehalfOf(first.target, signal, () => this.sharers.hold(members, options, cleanup, rivals));
    await this.fillAll(claims, attempt.shared);
    for (const one of attempt.shared) one.release();
    this.sharers.noteReleased(members);
    for (const claimed of this.headStart.workersFirst(claims, ({ target }) => target.pid)) {
      const { target, pending } = claimed;
      await this.headStart.awaitTurnOf(target.pid, signal);
      try {
        await onBehalfOf(target, signal, () => pending.resume());
        attempt.resumed.add(claimed);
      } catch (error) {
        passOver(target.pid, error);
      }
      await claimed[Symbol.asyncDispose]();
    }
  }

  private async fillAll(claims: readonly Claim[], shared: readonly SharedRestore[]): Promise<void> {
    const { options } = this;
    const { signal } = this.context;
    for (const one of shared) {
      const waiting = claims.filter(({ target }) => one.members.some((member) => member.target.pid === target.pid));
      const isCarried = waiting.some(({ pending }) => pending.id.startsWith(one.sharedPart.idPrefix));
      const [claimed] = waiting;
      if (claimed && one.isMissing && !isCarried)
        await onBehalfOf(claimed.target, signal, () => fetchShared(one, claimed, this.records.dumps, options));
    }
    for (const claimed of claims) await onBehalfOf(claimed.target, signal, () => fill(claimed, shared, options));
  }

  /** Only once they run: removing a large image takes a while. */
  private finish({ claims, resumed, shared }: Attempt, startedMs: number): RestoreReport[] {
    const reports = claims
      .filter((claimed) => resumed.has(claimed))
      .map(({ target, engine, pending, dump, origin, meter, restoredBytes }): RestoreReport => {
        const sizes = { restoredBytes, rssAfterBytes: residentBytes(target) };
        meter.enter('resuming');
        this.forget(dump, removeRestored);
        const image = { id: pending.id, engine, path: origin.path ?? null };
        const elapsedMs = Math.round(nowMs() - startedMs);
        return { pid: target.pid, name: target.name, ...image, ...sizes, elapsedMs, notes: [] };
      });
    for (const { sharedPart } of shared) {
      const dump = findImageWith(this.records.dumps, sharedPart);
      if (dump?.state === 'shared') this.forget(dump, removeUnneeded);
    }
    return reports;
  }

  private forget(dump: Dump | undefined, remove: (record: DumpRecord) => void): void {
    try {
      if (dump?.record) remove(dump.record);
    } catch (error) {
      this.context.onWarning(`the image of ${dump?.pid} could not be removed: ${toFailure(error).message}`);
    }
  }
}

function explainEnd(target: Target, error: unknown): ProcessFailure {
  const isOwn = error instanceof ProcessFailure && error.subject.pid === target.pid;
  return isOwn ? error : new ProcessFailure(target, new Failure('not-found', 'it has ended'));
}
