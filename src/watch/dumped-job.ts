// One job's time away, from the decision to dump it until it runs again or ends.

import { uptime } from 'node:os';
import * as client from '../client/commands.ts';
import type { Standby } from '../client/standby.ts';
import { mayBeParked, readState } from '../engine/state.ts';
import { Failure } from '../errors.ts';
import type { DumpReport } from '../operations/dump/dump.ts';
import type { TriggerKind, WakeRequest } from '../operations/wake/triggers.ts';
import { WakeGroup } from '../operations/wake/wake-group.ts';
import type { DumpCause } from '../operations/watch-events.ts';
import { TICK_MS } from '../proc/stat.ts';
import { isAlive, residentBytes } from '../proc/target.ts';
import { labelOf, ownPurpose } from '../store/purpose.ts';
import type { DumpRecord } from '../store/record.ts';
import { sum } from '../text/figures.ts';
import { discardImage, findWatchedRecords } from './ownership.ts';
import { CUT_SHORT } from './policy/gpu.ts';
import { wakingLeadMs } from './policy/idle.ts';
import type { Job } from './policy/job.ts';
import type { Settings, Storage } from './settings.ts';

/** A hung disk or `--pipe` command must not keep a process held for ever. */
const MAX_SILENCE_MS = 600_000;
/** A member that is younger and smaller than this may well have ended when the dump starts, which would fail it. */
const FLEETING = { ageMs: 1000, bytes: 2 ** 20 } as const;

/** The command that a job has made room for may be about to talk to it. */
const TRIGGERS: Partial<Record<DumpCause, TriggerKind>> = { idle: 'everything', need: 'input' };

export interface Dumped {
  readonly pids: readonly number[];
  readonly freedBytes: number;
  readonly gpuFreedBytes?: number;
  readonly elapsedMs?: number;
  readonly startMs?: number;
}

interface Part {
  readonly member: Job;
  record?: DumpRecord;
  /** For when the store had no room for a record. */
  report?: DumpReport;
}

function isFleeting({ target, ownBytes }: Job): boolean {
  return ownBytes < FLEETING.bytes && 1000 * uptime() - target.startTicks * TICK_MS < FLEETING.ageMs;
}

export class DumpedJob implements Disposable {
  readonly group: WakeGroup;
  /** The process that a dump failed on. */
  failedPid?: number;
  private cancelling = new AbortController();
  private parts: Part[];
  /** The store did not lead to the images, so each file outside it is named. */
  private namesFiles = false;
  /** As it was at the dump. */
  private readonly storage: Storage;
  private failedRestores = 0;

  /** With `records`, it is dumped already. */
  constructor(
    private readonly job: Job,
    private readonly cause: DumpCause,
    private readonly settings: Pick<Settings, 'storage'>,
    private readonly standby: Standby | undefined,
    private records: readonly DumpRecord[] = [],
  ) {
    this.storage = settings.storage;
    this.parts = job.members
      .filter((member, index) => index === 0 || records.length > 0 || !isFleeting(member))
      .map((member) => ({ member, record: this.recordOf(member) }));
    const targets = this.parts.map(({ member }) => member.target);
    this.group = new WakeGroup(TRIGGERS[cause] ?? 'termination', targets);
    this.group.noteDumps(records);
  }

  /** What a restore will take. */
  get outBytes(): number {
    const unrecorded = this.parts.filter(({ record }) => !record);
    const recordedBytes = sum(this.records, ({ freedBytes = 0, gpuBytes = 0, memoryBytes = 0 }) =>
      Math.max(freedBytes + gpuBytes, memoryBytes),
    );
    return recordedBytes + sum(unrecorded, ({ report }) => (report?.freedBytes ?? 0) + (report?.gpuFreedBytes ?? 0));
  }

  get ids(): string[] {
    return this.records.map(({ id }) => id);
  }

  /** Of each process's dump. */
  get outcomes(): ReadonlyArray<Pick<DumpRecord, 'freedBytes' | 'imageBytes'>> {
    return [...this.records, ...this.parts.flatMap(({ record, report }) => (record ? [] : (report ?? [])))];
  }

  get remainingBytes(): number {
    return sum(this.parts, ({ record }) => record?.remainingBytes ?? 0);
  }

  /** Without `bytes` it takes all. `approve` runs once an idle job is held, and may cancel the dump. */
  async dump(bytes: number | undefined, handOver: () => Promise<void>, approve: () => void): Promise<Dumped> {
    this.group.ignoreUnread();
    if (this.cause === 'idle' && this.group.isDeaf)
      throw new Failure('refused', 'it has no socket, pipe or terminal to wake it');
    const targets = this.parts.map(({ member }) => member.target);
    const { output, pipe, compress, engine, includeShared, includeNamed } = this.storage;
    const beganAt = performance.now();
    const leftMs = this.cause === 'idle' ? this.job.deadline - beganAt : Number.POSITIVE_INFINITY;
    this.wakeBefore(leftMs, 0);
    let startMs: number | undefined;
    const onReady = (tookMs: number): Promise<void> => {
      startMs = tookMs;
      return handOver();
    };
    // What a working job has left unread when it is held is the rest of its work, and no call.
    const onHeld = { idle: approve, need: () => this.group.ignoreUnread() }[this.cause as string];
    const outcome = await client.dump(
      targets.map(({ pid }) => pid),
      {
        free: bytes,
        output,
        pipe,
        compress,
        engine,
        includeShared,
        includeNamed,
        gpu: this.job.gpu !== undefined,
        together: true,
        expect: targets,
        label: labelOf(ownPurpose(this.cause, Date.now() + leftMs, targets.length > 1 ? targets[0]?.pid : undefined)),
      },
      {
        onReady,
        onHeld,
        standby: this.standby,
        onProgress: this.storage.onDumpProgress,
        stopWithCaller: this.storage.stopsWithWatcher,
        signal: this.cancelling.signal,
        maxSilenceMs: MAX_SILENCE_MS,
      },
    );
    this.group.noteDumps(outcome.value);
    this.readRecords();
    for (const part of this.parts) part.report = outcome.value.find(({ pid }) => pid === part.member.target.pid);
    // A child that was killed while freeing has left its processes dumped all the same.
    this.parts = this.parts.filter(({ record, report }) => record ?? report);
    this.failedPid = outcome.failures[0]?.pid;
    if (this.parts.length === 0) throw outcome.failure;
    const tookMs = performance.now() - beganAt;
    this.wakeBefore(leftMs - tookMs, tookMs);
    const freedBytes = sum(this.parts, ({ record, report }) => (report ?? record)?.freedBytes ?? 0);
    const pids = this.parts.map(({ member }) => member.target.pid);
    const gpuFreedBytes = sum(outcome.value, (report) => report.gpuFreedBytes);
    // The job may be running with its GPU locked, or be parked with the copy still in RAM.
    if (this.job.gpu && outcome.failure) this.job.wakeRequest ??= CUT_SHORT;
    return { pids, freedBytes, gpuFreedBytes, elapsedMs: outcome.value.at(-1)?.elapsedMs, startMs };
  }

  /** From those of its processes that are partly dumped. */
  async takeMore(bytes: number | undefined): Promise<Dumped> {
    const partial = this.parts.filter(({ member, record }) => record?.remainingBytes && isAlive(member.target));
    const targets = partial.map(({ member }) => member.target);
    const pids = targets.map(({ pid }) => pid);
    const { includeShared } = this.storage;
    const request = { free: bytes, includeShared, together: true, expect: targets, addOnly: true };
    this.cancelling = new AbortController();
    const { value, failure } = await client.dump(pids, request, {
      standby: this.standby,
      signal: this.cancelling.signal,
      maxSilenceMs: MAX_SILENCE_MS,
    });
    this.readRecords();
    if (failure) throw failure;
    return { pids, freedBytes: sum(value, ({ freedBytes }) => freedBytes), elapsedMs: value.at(-1)?.elapsedMs };
  }

  async restore(): Promise<{ pids: readonly number[]; restoredBytes: number; elapsedMs?: number }> {
    if (!this.parts.some(({ member }) => isAlive(member.target))) throw new Failure('not-found', 'it has ended');
    const waiting = this.parts.filter(({ member }) => mayBeParked(readState(member.target)));
    // If none is, the restore says what has become of them.
    const parts = waiting.length > 0 ? waiting : this.parts;
    const isPiped = ({ record, report }: Part): boolean => (record ?? report)?.place === 'pipe';
    const pipe = parts.some(isPiped) ? this.chooseRestorePipe() : undefined;
    const isNamed = ({ record }: Part): boolean => !record || (this.namesFiles && record.place === 'file');
    const recorded = parts.filter((part) => !isNamed(part) || isPiped(part));
    // One that has no record must be told its file, and so can't go with the others.
    const batches = [
      ...(recorded.length > 0 ? [{ parts: recorded, input: undefined }] : []),
      ...parts
        .filter((part) => !recorded.includes(part))
        .map((part) => ({ parts: [part], input: part.report?.path ?? part.record?.path })),
    ];
    const reports = [];
    for (const batch of batches) {
      const pids = batch.parts.map(({ member }) => member.target.pid);
      const request = { input: batch.input, pipe, together: true };
      const { value, failure } = await client.restore(pids, request, {
        standby: this.standby,
        maxSilenceMs: MAX_SILENCE_MS,
      });
      if (failure) this.failedRestores++;
      // The two ways take turns, since a record may be put right meanwhile.
      if (failure?.kind === 'not-found' || failure?.kind === 'bad-image') this.namesFiles = !this.namesFiles;
      // A member that has ended, or is back already, is reported as a failure beside the rest.
      const isAnyLeft = (): boolean => batch.parts.some(({ member }) => mayBeParked(readState(member.target)));
      if (value.length < pids.length && (value.length === 0 || isAnyLeft())) throw failure;
      reports.push(...value);
    }
    return {
      pids: reports.map(({ pid }) => pid),
      restoredBytes: sum(reports, ({ restoredBytes }) => restoredBytes),
      elapsedMs: reports.at(-1)?.elapsedMs,
    };
  }

  /** Whether it is called for. The log names a job by its first process, so the reason says which one is meant. */
  ask(question: 'check' | 'checkQuiet' | 'checkDeadline' | 'listenAgain'): WakeRequest | undefined {
    const call = this.group[question]();
    const which = this.group.targets.length > 1 ? ` (process ${call?.target.pid})` : '';
    return call && { cause: call.cause, reason: call.reason + which };
  }

  /** Has it called for in time to be back within `leftMs`. */
  wakeBefore(leftMs: number, dumpMs: number): void {
    this.group.wakeIn(leftMs - wakingLeadMs(dumpMs));
  }

  cancelDump(): void {
    this.cancelling.abort();
  }

  /** How many of its processes still wait in this dump, and how many are back. One that is ending is neither. */
  count(): { dumped: number; back: number } {
    const members = new Set(this.job.members);
    const live = this.parts.filter(({ member }) => members.has(member));
    const left = live.filter(({ member }) => !this.group.isWaiting(member.target.pid, residentBytes(member.target)));
    const back = left.filter(({ member }) => residentBytes(member.target) > 0).length;
    // Those that were never dumped may outlive all that were.
    return { dumped: live.length - left.length, back: live.length === 0 ? members.size : back };
  }

  /** Removes the images, unless a process still needs them. */
  [Symbol.dispose](): void {
    this.group[Symbol.dispose]();
    for (const record of this.records) discardImage(record);
  }

  /** The dump's own goes first. It takes turns with the one in force, which may have been mended since. */
  private chooseRestorePipe(): string | undefined {
    const pipes = [this.storage, this.settings.storage].flatMap(({ restorePipe }) => restorePipe ?? []);
    return pipes[this.failedRestores % pipes.length];
  }

  /** One whose process has ended since is still to be removed, and may hold the shared memory of the others. */
  private readRecords(): void {
    const found = findWatchedRecords(this.parts.map(({ member }) => member.target));
    this.records = [...this.records.filter(({ id }) => !found.some((record) => record.id === id)), ...found];
    for (const part of this.parts) part.record = this.recordOf(part.member);
    this.group.noteDumps(this.records);
  }

  private recordOf({ target }: Job): DumpRecord | undefined {
    return this.records.findLast(({ pid }) => pid === target.pid);
  }
}
