import type { EngineName } from '../engine/engine.ts';
import { checkFit } from '../engine/fit.ts';
import { isDumped } from '../engine/mark.ts';
import type { SharedRestore } from '../engine/shared/restore.ts';
import { Failure, toFailure } from '../errors.ts';
import { readStat } from '../proc/stat.ts';
import { residentBytes } from '../proc/target.ts';
import { type Dump, listDumps, listRecorded } from '../processes/dumps.ts';
import { listDescendants } from '../processes/family.ts';
import type { DumpRecord } from '../store/record.ts';
import { Cleanup } from '../sys/cleanup.ts';
import { nowMs } from '../sys/clock.ts';
import { type Claim, claim, knownBytes, type SourceOptions } from './claim.ts';
import { onBehalfOf } from './failures.ts';
import { fetchShared, fill } from './fill.ts';
import { type GroupContext, type Grouping, groupsOf, type Results, runGroups } from './groups.ts';
import type { OperationContext } from './progress.ts';
import { removeRestored, removeUnneeded } from './removal.ts';
import { findCarrier, holdSharers } from './shared-restore.ts';

export interface RestoreOptions extends Grouping, SourceOptions {
  /** Every dumped process that the store has a record of, in place of PIDs. */
  readonly all?: boolean;
}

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
}

function forget(dump: Dump | undefined, remove: (record: DumpRecord) => void, context: OperationContext): void {
  try {
    if (dump?.record) remove(dump.record);
  } catch (error) {
    context.onWarning(`the image of ${dump?.pid} could not be removed: ${toFailure(error).message}`);
  }
}

/** Restores processes as one: all are back before any runs. `onRestored` hears of each once it runs. */
export async function restoreAsOne(
  pids: readonly number[],
  options: RestoreOptions,
  context: OperationContext,
  onRestored: (report: RestoreReport) => void,
): Promise<void> {
  const started = nowMs();
  const { signal } = context;
  // A store that can't be used must not stand between a process and an image that the user names.
  const isNamed = options.input !== undefined || options.pipe !== undefined || options.openFiles !== undefined;
  const dumps = await listRecorded().catch((error) => (isNamed ? [] : Promise.reject(error)));
  const resumed: Claim[] = [];
  let shared: SharedRestore[] = [];
  try {
    await using cleanup = new Cleanup();
    const claims: Claim[] = [];
    for (const pid of pids) {
      const claimed = await claim(pid, dumps, options, context);
      cleanup.use(claimed.pending);
      claims.push(claimed);
    }
    const [first] = claims;
    if (first && !options.force) {
      const needs = claims.map((claimed) => ({ target: claimed.target, bytes: knownBytes(claimed) ?? 0 }));
      await onBehalfOf(first.target, signal, () => checkFit(needs));
    }
    const members = claims.flatMap(({ pending }) => pending.member ?? []);
    if (first) shared = await onBehalfOf(first.target, signal, () => holdSharers(members, options, cleanup));
    for (const one of shared) {
      const waiting = claims.filter(({ target }) => one.members.some((member) => member.target.pid === target.pid));
      const isCarried = waiting.some(({ pending }) => pending.id.startsWith(one.tie.idPrefix));
      const [claimed] = waiting;
      if (claimed && one.isMissing && !isCarried)
        await onBehalfOf(claimed.target, signal, () => fetchShared(one, claimed, dumps, options));
    }
    for (const claimed of claims) await onBehalfOf(claimed.target, signal, () => fill(claimed, shared, options));
    for (const one of shared) one.release();
    for (const claimed of claims) {
      await onBehalfOf(claimed.target, signal, () => claimed.pending.resume());
      resumed.push(claimed);
    }
  } finally {
    // Only now that they run: removing a large image takes a while.
    for (const { target, engine, pending, dump, origin, meter, restoredBytes } of resumed) {
      const sizes = { restoredBytes, rssAfterBytes: residentBytes(target) };
      meter.enter('resuming');
      forget(dump, removeRestored, context);
      const elapsedMs = Math.round(nowMs() - started);
      onRestored({
        pid: target.pid,
        name: target.name,
        id: pending.id,
        engine,
        path: origin.path ?? null,
        ...sizes,
        elapsedMs,
      });
    }
    for (const { tie } of shared) {
      const carrier = findCarrier(dumps, tie);
      if (carrier?.state === 'shared') forget(carrier, removeUnneeded, context);
    }
  }
}

function isDumpedPid(pid: number): boolean {
  const stat = readStat(pid);
  return stat !== undefined && isDumped(stat);
}

async function choosePids(
  named: readonly number[],
  { all, tree, listMembers }: RestoreOptions,
): Promise<readonly number[]> {
  if (Boolean(all) === named.length > 0) throw new Failure('usage', 'expected either PIDs or --all');
  if (all) {
    const dumps = await listDumps({ scan: false });
    // One that is unreachable takes a while to fail, and the others should not wait for that.
    dumps.sort((a, b) => Number(a.isUnreachable ?? false) - Number(b.isUnreachable ?? false));
    return [...new Set(dumps.filter(({ state }) => state === 'dumped').map(({ pid }) => pid))];
  }
  const members = listMembers?.() ?? (tree ? [...named, ...listDescendants(named)] : []);
  const family = members.filter(isDumpedPid);
  return family.length > 0 ? family : named;
}

/** It rejects only if it can't choose the processes. What goes wrong with one of them is among the results. */
export async function restore(
  named: readonly number[],
  options: RestoreOptions,
  context: GroupContext<RestoreReport>,
): Promise<Results<RestoreReport>> {
  const pids = await choosePids(named, options);
  if (pids.length > 1 && options.input !== undefined) {
    throw new Failure('usage', 'one file holds the image of one process');
  }
  return runGroups(groupsOf(pids, options), context, (group, onDone) => restoreAsOne(group, options, context, onDone));
}
