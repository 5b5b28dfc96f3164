import type { EngineName, PendingRestore } from '../engine/engine.ts';
import { checkFit } from '../engine/fit.ts';
import { isDumped, readMark } from '../engine/mark.ts';
import { loadEngine } from '../engine/select.ts';
import { isTiedTo } from '../engine/shared/member.ts';
import type { SharedRestore } from '../engine/shared/restore.ts';
import { Failure, toFailure } from '../errors.ts';
import { IMAGE_PAGE_BYTES, type ImageHeader } from '../image/format.ts';
import { decodeHeader, startsSharedPart } from '../image/header.ts';
import { verifyImage } from '../image/reader.ts';
import { type ByteSource, lookAhead } from '../image/streams.ts';
import { readMachine, UNKNOWN_BOOT_ID } from '../proc/machine.ts';
import { readStat } from '../proc/stat.ts';
import { findTarget, residentBytes, type Target } from '../proc/target.ts';
import { type Dump, listDumps, listRecorded } from '../processes/dumps.ts';
import { listDescendants } from '../processes/family.ts';
import { isTrustedOwner } from '../store/folder.ts';
import { type Origin, openInlet } from '../store/inlet.ts';
import type { DumpRecord } from '../store/record.ts';
import { Cleanup } from '../sys/cleanup.ts';
import { nowMs } from '../sys/clock.ts';
import { onBehalfOf } from './failures.ts';
import { type GroupContext, type Grouping, groupsOf, type Results, runGroups } from './groups.ts';
import { Meter, type OperationContext } from './progress.ts';
import { removeRestored, removeUnneeded } from './removal.ts';
import { findCarrier, findCarrierBeside, holdSharers } from './shared-restore.ts';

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
  /** The shared memory that came back on its behalf. */
  sharedBytes: number;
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
        sharedBytes: 0,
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

async function fillShared(
  shared: SharedRestore,
  source: ByteSource,
  claimed: Claim,
  { force }: RestoreOptions,
): Promise<void> {
  const { target, meter } = claimed;
  await shared.fill(source, meter, (bytes) => {
    if (!force) checkFit([{ target, bytes: bytes + (knownBytes(claimed) ?? 0) }]);
    meter.enter('reading', bytes);
  });
  claimed.sharedBytes += meter.doneBytes;
}

/** Returns the image from the process's own part on. */
async function passSharedPart(
  image: ByteSource,
  claimed: Claim,
  shared: readonly SharedRestore[],
  options: RestoreOptions,
): Promise<ByteSource> {
  const { head, whole } = await lookAhead(image, IMAGE_PAGE_BYTES);
  if (!startsSharedPart(head)) return whole;
  const { header } = decodeHeader(head);
  checkBelongs(header, claimed);
  const missing = shared.find(({ isMissing, tie }) => isMissing && isTiedTo(tie, header));
  if (missing) await fillShared(missing, whole, claimed, options);
  else await verifyImage(whole, undefined, () => claimed.meter.signal.throwIfAborted());
  return whole;
}

/** For shared memory in the image of a process that is not being restored, or has ended. */
async function fetchShared(
  shared: SharedRestore,
  claimed: Claim,
  dumps: readonly Dump[],
  options: RestoreOptions,
): Promise<void> {
  const { tie } = shared;
  const carrier = findCarrier(dumps, tie);
  const needsFile = options.input !== undefined || options.pipe === undefined;
  const path = needsFile ? ((options.input && findCarrierBeside(options.input, tie)) ?? carrier?.path) : undefined;
  const ifMissing = new Failure(
    'not-found',
    `its shared memory is in the image of ${tie.carrierPid}, which was not found`,
    `Name this process's image with --input, with that one in the same folder, or fetch both with --pipe COMMAND.`,
  );
  if (needsFile && !path) throw ifMissing;
  const origin = { ...claimed.origin, path, ifMissing, command: commandOf(options.pipe, tie.carrierPid) };
  await using inlet = openInlet(origin, claimed.meter.signal);
  await fillShared(shared, inlet, claimed, options);
}

async function fill(claimed: Claim, shared: readonly SharedRestore[], options: RestoreOptions): Promise<void> {
  const { target, pending, origin, meter } = claimed;
  const { force } = options;
  await using inlet = openInlet(origin, meter.signal);
  await pending.fill(await passSharedPart(inlet, claimed, shared, options), meter, (header) => {
    checkBelongs(header, claimed);
    const bytes = knownBytes(claimed) ?? header.maxPages * IMAGE_PAGE_BYTES;
    if (!force) checkFit([{ target, bytes }]);
    meter.enter('reading', bytes);
  });
  meter.signal.throwIfAborted();
}

function forget(dump: Dump | undefined, remove: (record: DumpRecord) => void, context: OperationContext): void {
  try {
    if (dump?.record) remove(dump.record);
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
    for (const { target, engine, pending, dump, origin, meter, sharedBytes } of resumed) {
      const sizes = { restoredBytes: meter.doneBytes + sharedBytes, rssAfterBytes: residentBytes(target) };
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
