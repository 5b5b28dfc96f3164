// The steps of one try at a restore. restore-as-one.ts has their order.
import type { EngineName } from '../../engine/engine.ts';
import { checkFit } from '../../engine/fit.ts';
import type { Member } from '../../engine/shared/member.ts';
import type { SharedRestore } from '../../engine/shared/restore.ts';
import { Failure, toFailure } from '../../errors.ts';
import { residentBytes, type Target } from '../../proc/target.ts';
import { readWaitingSignal, type WaitingSignal } from '../../proc/waiting-signal.ts';
import type { Dump } from '../../processes/dumps.ts';
import type { DumpRecord } from '../../store/record.ts';
import { Cleanup } from '../../sys/cleanup.ts';
import { nowMs } from '../../sys/clock.ts';
import { onBehalfOf, ProcessFailure } from '../failures.ts';
import type { OperationContext } from '../progress.ts';
import { removeRestored, removeUnneeded } from '../removal.ts';
import { fetchShared, fill } from './fill.ts';
import type { HeadStart } from './head-start.ts';
import { type Held, holdDumped, knownBytes, type Records, type SourceOptions } from './holding.ts';
import { Rivals } from './rivals.ts';
import { findImageWith, type Sharers } from './sharers.ts';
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
  /** A signal that waited for the process, and will or may end it now. */
  readonly waitingSignal: WaitingSignal | null;
  /** Sentences on relatives that are still dumped. The process that a command restores last has them. */
  readonly notes: readonly string[];
}

export interface Restored {
  /** In the order of the PIDs. */
  readonly reports: RestoreReport[];
  /** Of processes that have ended or run already, which hold up nobody. The last may be why the rest are still dumped. */
  readonly errors: unknown[];
}

/** What all the restores of one command have in common. */
interface Command {
  readonly options: SourceOptions;
  readonly context: OperationContext;
  readonly records: Records;
  readonly headStart: HeadStart;
  readonly sharers: Sharers;
}

/** What the tries at one group have in common. */
interface Group {
  readonly left: Set<number>;
  readonly restored: Restored;
  readonly startedMs: number;
}

/** Disposal frees again what it has put back in a process that is not resumed, and lets go of all. */
export class Attempt extends Cleanup {
  private readonly rivals: Rivals;
  private readonly held: Held[] = [];
  /** Each with the signal that waited for it. */
  private readonly resumed = new Map<Held, WaitingSignal | undefined>();
  private shared: readonly SharedRestore[] = [];

  constructor(
    private readonly command: Command,
    private readonly group: Group,
  ) {
    super();
    this.rivals = new Rivals(command.context);
  }

  /** One that has ended, or runs already, is passed over. */
  async hold(): Promise<void> {
    const { records, options, context } = this.command;
    for (const pid of [...this.group.left]) {
      try {
        this.held.push(this.use(await holdDumped(pid, records, options, context, this.rivals)));
      } catch (error) {
        if (context.signal.aborted || this.rivals.mustGiveWay || mayWaitForRestore(pid)) throw error;
        this.passOver(pid, error);
      }
    }
  }

  async checkRoom(): Promise<void> {
    const needs = this.held.map((one) => ({ target: one.target, bytes: knownBytes(one) ?? 0 }));
    if (!this.command.options.force) await this.blaming(this.held[0], () => checkFit(needs));
  }

  /** The other processes that wait for the same shared memory. They stay dumped. */
  async holdSharers(): Promise<void> {
    const { sharers, options, records } = this.command;
    this.shared =
      (await this.blaming(this.held[0], () => sharers.hold(this.members, records.dumps, options, this, this.rivals))) ??
      [];
  }

  /** With the shared memory that is in the image of a process which is not among these. */
  async fillFromOtherImages(): Promise<void> {
    const { records, options } = this.command;
    for (const shared of this.shared) {
      const waiting = this.held.filter(({ target }) => shared.members.some((one) => one.target.pid === target.pid));
      if (!shared.isMissing || waiting.some(({ pending }) => pending.id.startsWith(shared.sharedPart.idPrefix)))
        continue;
      await this.blaming(waiting[0], (first) => fetchShared(shared, first, records.dumps, options));
    }
  }

  /** Checks each image against its process, and writes its pages back, those of its shared part too. */
  async fill(): Promise<void> {
    for (const one of this.held) await this.blaming(one, () => fill(one, this.shared, this.command.options));
  }

  /** Before any process runs, each note must stop saying that the shared memory is out. */
  releaseSharedMemory(): void {
    for (const shared of this.shared) shared.release();
    this.command.sharers.noteReleased(this.members);
  }

  /** No process runs until all have their GPUs. */
  async returnGpus(): Promise<void> {
    for (const one of this.held) await this.blaming(one, () => one.pending.returnGpu?.());
  }

  /** Gives the threads their registers and signal masks back, workers before their supervisor. */
  async resume(): Promise<void> {
    const { headStart, context } = this.command;
    for (const one of headStart.workersFirst(this.held, ({ target }) => target.pid)) {
      await headStart.awaitTurnOf(one.target.pid, context.signal);
      try {
        const waitingSignal = readWaitingSignal(one.target.pid);
        await this.blaming(one, () => one.pending.resume());
        this.resumed.set(one, waitingSignal);
      } catch (error) {
        this.passOver(one.target.pid, error);
      }
      await one[Symbol.asyncDispose]();
    }
  }

  /** Of those that were resumed, which it reports. Only once they run: removing a large image takes a while. */
  removeImages(): void {
    const { restored, startedMs } = this.group;
    for (const one of this.held.filter((held) => this.resumed.has(held))) {
      const { target, engine, pending, dump, origin, meter, restoredBytes } = one;
      const sizes = { restoredBytes, rssAfterBytes: residentBytes(target) };
      meter.enter('resuming');
      this.remove(dump, removeRestored);
      const about = { pid: target.pid, name: target.name, id: pending.id, engine, path: origin.path ?? null };
      const elapsedMs = Math.round(nowMs() - startedMs);
      restored.reports.push({ ...about, ...sizes, elapsedMs, waitingSignal: this.resumed.get(one) ?? null, notes: [] });
    }
    for (const { sharedPart } of this.shared) {
      const dump = findImageWith(this.command.records.dumps, sharedPart);
      if (dump?.state === 'shared') this.remove(dump, removeUnneeded);
    }
  }

  /** Throws the error again, unless another try may fare better. */
  async prepareRetry(error: unknown): Promise<void> {
    const { signal } = this.command.context;
    if (this.resumed.size > 0 || signal.aborted) throw error;
    const ended = this.held.filter(({ target }) => !mayWaitForRestore(target.pid));
    if (ended.length === 0 && !this.rivals.mustGiveWay) throw error;
    for (const { target } of ended) this.passOver(target.pid, explainEnd(target, error));
    await onBehalfOf({ pid: [...this.group.left][0] ?? 0 }, signal, () => this.rivals.giveWay());
  }

  private get members(): Member[] {
    return this.held.flatMap(({ pending }) => pending.member ?? []);
  }

  /** Reports a failure of the step as that of this process. Without one there is nothing to do. */
  private async blaming<T>(held: Held | undefined, step: (held: Held) => T | Promise<T>): Promise<T | undefined> {
    return held && onBehalfOf(held.target, this.command.context.signal, () => step(held));
  }

  private passOver(pid: number, error: unknown): void {
    this.group.left.delete(pid);
    this.group.restored.errors.push(error);
  }

  private remove(dump: Dump | undefined, how: (record: DumpRecord) => void): void {
    try {
      if (dump?.record) how(dump.record);
    } catch (error) {
      this.command.context.onWarning(`the image of ${dump?.pid} could not be removed: ${toFailure(error).message}`);
    }
  }
}

function explainEnd(target: Target, error: unknown): ProcessFailure {
  const isOwn = error instanceof ProcessFailure && error.subject.pid === target.pid;
  return isOwn ? error : new ProcessFailure(target, new Failure('not-found', 'it has ended'));
}
