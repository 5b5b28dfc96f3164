import type { EngineName, PendingRestore } from '../engine/engine.ts';
import { checkFit } from '../engine/fit.ts';
import { isDumped, readMark } from '../engine/mark.ts';
import { loadEngine } from '../engine/select.ts';
import { Failure, toFailure } from '../errors.ts';
import { IMAGE_PAGE_BYTES, type ImageHeader } from '../image/format.ts';
import { readMachine, UNKNOWN_BOOT_ID } from '../proc/machine.ts';

import { readStat } from '../proc/stat.ts';

import { findTarget, residentBytes, type Target } from '../proc/target.ts';
import { type Dump, listDumps, listRecorded } from '../processes/dumps.ts';
import { listDescendants } from '../processes/family.ts';
import { isTrustedOwner } from '../store/folder.ts';
import { type Origin, openInlet } from '../store/inlet.ts';
import { Cleanup } from '../sys/cleanup.ts';
import { nowMs } from '../sys/clock.ts';
import { onBehalfOf } from './failures.ts';
import { type GroupContext, type Grouping, groupsOf, type Results, runGroups } from './groups.ts';
import { Meter, type OperationContext } from './progress.ts';
import { removeRestored } from './removal.ts';

export interface RestoreOptions extends Grouping {
  /** Every dumped process that the store has a record of, in place of PIDs. */
  readonly all?: boolean;
  /** A file or `-`. */
  readonly input?: string;
  readonly pipe?: string;
  readonly force: boolean;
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

interface Claim {
  readonly target: Target;
  readonly engine: EngineName;
  readonly pending: PendingRestore;
  readonly dump?: Dump;
  readonly origin: Origin;
  readonly meter: Meter;
}

function commandOf(pipe: string | undefined, pid: number): Origin['command'] {
  if (pipe === undefined) return undefined;
  return async function* (signal, input) {
    yield* (await import('./pipe-command.ts')).commandChunks(pipe, pid, signal, input);
  };
}

function locateImage(target: Target, dump: Dump | undefined, { input, pipe, force }: RestoreOptions): Origin {
  const checkOwner = (uid: number): void => {
    if (isTrustedOwner(uid) || uid === target.uid || force) return;
    throw new Failure('permission', `the image belongs to another user (uid ${uid})`, 'Add --force if you trust it.');
  };
  const rules = { checkOwner, isPatient: force };
  if (input !== undefined || pipe !== undefined) return { ...rules, path: input, command: commandOf(pipe, target.pid) };
  const remedy = 'Name the image with --input FILE, or fetch it with --pipe COMMAND.';
  if (dump?.path) {
    const ifMissing = new Failure('not-found', `its image is no longer at ${dump.path}`, remedy);
    return { ...rules, path: dump.path, ifMissing };
  }
  if (dump?.command) throw new Failure('not-found', `its image went to \`${dump.command}\``, remedy);
  throw new Failure('not-found', 'there is no record of where its image went', remedy);
}

function checkBelongs(header: ImageHeader, { target, pending }: Claim): void {
  if (header.id === pending.id) return;
  const isThisBoot = [readMachine().bootId, UNKNOWN_BOOT_ID].includes(header.bootId);
  const isEarlier = isThisBoot && header.pid === target.pid && header.startTicks === target.startTicks;
  const whose = isEarlier ? 'an earlier dump of this process' : `another process, ${header.pid} (${header.name})`;
  throw new Failure('bad-image', `the image is of ${whose}`);
}

async function claim(
  pid: number,
  dumps: readonly Dump[],
  options: RestoreOptions,
  context: OperationContext,
): Promise<Claim> {
  const { signal } = context;
  const target = await onBehalfOf({ pid }, signal, () => findTarget(pid));
  return onBehalfOf(target, signal, async () => {
    const mark = readMark(target);
    if (!mark) throw new Failure('refused', 'it is not dumped');
    const engine = await loadEngine(mark === 'unknown' ? 'ptrace' : mark.engine);
    const pending = await engine.beginRestore(target, options);
    try {
      const dump = dumps.find(({ id }) => id === pending.id);
      return {
        target,
        engine: engine.name,
        pending,
        dump,
        origin: locateImage(target, dump, options),
        meter: new Meter(context, target),
      };
    } catch (error) {
      await pending[Symbol.asyncDispose]();
      throw error;
    }
  });
}

function knownBytes({ pending, dump }: Claim): number | undefined {
  return pending.memoryBytes ?? dump?.memoryBytes;
}

async function fill(claimed: Claim, { force }: RestoreOptions): Promise<void> {
  const { target, pending, origin, meter } = claimed;
  await using inlet = openInlet(origin, meter.signal);
  await pending.fill(inlet, meter, (header) => {
    checkBelongs(header, claimed);
    const bytes = knownBytes(claimed) ?? header.maxPages * IMAGE_PAGE_BYTES;
    if (!force) checkFit([{ target, bytes }]);
    meter.enter('reading', bytes);
  });
  meter.signal.throwIfAborted();
}

function forget(dump: Dump | undefined, context: OperationContext): void {
  try {
    if (dump?.record) removeRestored(dump.record);
  } catch (error) {
    context.onWarning(`the image of ${dump?.pid} could not be removed: ${toFailure(error).message}`);
  }
}

/** Restores processes as one: all are back before any runs. `onRestored` hears of each once it runs. */
async function restoreAsOne(
  pids: readonly number[],
  options: RestoreOptions,
  context: OperationContext,
  onRestored: (report: RestoreReport) => void,
): Promise<void> {
  const started = nowMs();
  const { signal } = context;
  // A store that can't be used must not stand between a process and an image that the user names.
  const isNamed = options.input !== undefined || options.pipe !== undefined;
  const dumps = await listRecorded().catch((error) => (isNamed ? [] : Promise.reject(error)));
  const resumed: Claim[] = [];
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
    for (const claimed of claims) await onBehalfOf(claimed.target, signal, () => fill(claimed, options));
    for (const claimed of claims) {
      await onBehalfOf(claimed.target, signal, () => claimed.pending.resume());
      resumed.push(claimed);
    }
  } finally {
    // Only now that they run: removing a large image takes a while.
    for (const { target, engine, pending, dump, origin, meter } of resumed) {
      const sizes = { restoredBytes: meter.doneBytes, rssAfterBytes: residentBytes(target) };
      meter.enter('resuming');
      forget(dump, context);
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
