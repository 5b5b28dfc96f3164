// One request, carried out by a child of the service with root's rights and root's store.
import { statSync } from 'node:fs';
import { type DumpState, isUnneeded, type ProcessState } from '../engine/state.ts';
import { Failure } from '../errors.ts';
import { dump } from '../operations/dump/dump.ts';
import { detailsOf } from '../operations/failures.ts';
import { type GroupContext, groupsOf } from '../operations/groups.ts';
import { removeAllUnneeded } from '../operations/removal.ts';
import { restore } from '../operations/restore/restore.ts';
import type { Step } from '../operations/through-service.ts';
import { actFor, type Caller, findTrespass } from '../proc/caller.ts';
import { type Dump, listRecorded } from '../processes/dumps.ts';
import { readDiskRoom } from '../store/room.ts';
import { storePath } from '../store/store.ts';
import { nowMs } from '../sys/clock.ts';
import { sum } from '../text/figures.ts';
import { formatBytes, parseSize } from '../text/sizes.ts';
import { isKeptFor, type Order } from './order.ts';
import type { DumpRequest, RestoreRequest } from './requests.ts';

type Send = (value: unknown) => void;

const PROGRESS_MS = 50;

async function listKept(caller: Caller): Promise<Dump[]> {
  return (await listRecorded((record) => isKeptFor(caller, record))).map((dump) => {
    const stats = dump.path === undefined ? undefined : statSync(dump.path, { throwIfNoEntry: false });
    return { ...dump, imageBytes: stats?.size ?? dump.imageBytes, isMissing: !stats };
  });
}

/** Without its record, no client takes the dump for one of its own store. A checksum says something of the memory. */
function toShown({
  record: _record,
  checkpoints: _checkpoints,
  stamp: _stamp,
  localStore: _store,
  ...shown
}: Dump): Dump {
  return shown;
}

async function prune(caller: Caller, mayGo: (state: DumpState) => boolean): Promise<Dump[]> {
  const unneeded = (await listKept(caller)).filter(({ state }) => mayGo(state));
  const removed = await removeAllUnneeded(unneeded.flatMap(({ record }) => record ?? []));
  return unneeded.filter(({ id }) => removed.has(id));
}

/** A killed dump leaves the blocks that it had reserved. */
function bytesOnDisk({ path }: Dump): number {
  const stats = path === undefined ? undefined : statSync(path, { throwIfNoEntry: false });
  return stats ? Math.max(stats.size, stats.blocks * 512) : 0;
}

/** A new image counts at its plain size, since nothing says beforehand how well it will compress. */
async function checkShare({ caller, share }: Order, neededBytes: number): Promise<void> {
  const room = readDiskRoom(storePath());
  if (room.isInMemory)
    throw new Failure('refused', `the service's store is ${room.memoryKind}`, 'Tell your administrator.');
  const shareBytes = parseSize(share, room.totalBytes || Number.MAX_SAFE_INTEGER);
  const usedBytes = sum(await listKept(caller), bytesOnDisk);
  if (usedBytes + neededBytes <= shareBytes) return;
  const left = `${formatBytes(Math.max(0, shareBytes - usedBytes))} left of ${formatBytes(shareBytes)}`;
  throw new Failure(
    'no-room',
    `your share of the service's store has ${left}, and the dump needs ${formatBytes(neededBytes)}`,
    'Restore another job, or take only a part with --free SIZE.',
  );
}

function contextOf<Report>(send: (step: Step<Report>) => void, signal: AbortSignal): GroupContext<Report> {
  let last = { key: '', at: 0 };
  return {
    signal,
    onProgress(progress) {
      const key = [progress.pid, progress.phase, progress.freedBytes].join();
      if (key === last.key && nowMs() - last.at < PROGRESS_MS) return;
      last = { key, at: nowMs() };
      send({ step: 'progress', progress });
    },
    onWarning: (message) => send({ step: 'warning', message }),
    onReport: (report) => send({ step: 'report', report }),
    onFailure: (failed, state) => send({ step: 'failure', failed, state }),
  };
}

/** Of such a process, a failure says nothing. */
const UNTOLD: ProcessState = { kind: 'ended' };

/** The caller learns nothing of a process that is not theirs: not its name, nor whether it is dumped. */
function keepingPrivate<Report>(caller: Caller, context: GroupContext<Report>): GroupContext<Report> {
  return {
    ...context,
    onProgress(progress) {
      // Every later phase comes after the check of the hold.
      if (progress.phase !== 'holding' || !findTrespass(caller, progress.pid)) context.onProgress(progress);
    },
    onFailure(failed, state) {
      const trespass = findTrespass(caller, failed.pid);
      if (trespass) context.onFailure({ pid: failed.pid, name: null, error: detailsOf(trespass) }, UNTOLD);
      else context.onFailure(failed, state);
    },
  };
}

async function dumpFor(order: Order, request: DumpRequest, context: GroupContext<unknown>): Promise<void> {
  const { pids, tree, together, free, label, expect, addOnly, includeNamed, isApplication } = request;
  const { compress = 'auto', includeShared = false, force = false } = request;
  // Unasked, only those whose process has ended. That a living one needs no image is only the word of its note.
  await prune(order.caller, (state) => state === 'orphaned');
  const choices = { tree, together, free, label, expect, addOnly, includeNamed, compress, includeShared, force };
  const listMembers = isApplication ? () => pids : undefined;
  const approveSize = (bytes: number): Promise<void> => checkShare(order, bytes);
  await dump(pids, { ...choices, listMembers, approveSize, engine: 'ptrace' }, context);
}

async function restoreFor(
  { pids, together, force = false }: RestoreRequest,
  context: GroupContext<unknown>,
): Promise<void> {
  await restore(pids, { together, force }, context);
}

/** Nothing is done or said about a group that names another's process, not even about its descendants. */
function admitGroups(caller: Caller, request: DumpRequest | RestoreRequest, context: GroupContext<unknown>): number[] {
  const { pids, together, tree, isApplication }: Omit<DumpRequest, 'kind'> = request;
  return groupsOf(pids, { together: together || tree || isApplication }).flatMap((group) => {
    for (const pid of group) {
      const trespass = findTrespass(caller, pid);
      if (trespass?.kind !== 'permission') continue;
      context.onFailure({ pid, name: null, error: detailsOf(trespass) }, UNTOLD);
      return [];
    }
    return group;
  });
}

export async function carryOut(order: Order, send: Send, signal: AbortSignal): Promise<void> {
  const { caller, request } = order;
  actFor(caller);
  const context = keepingPrivate(caller, contextOf(send, signal));
  if (request.kind === 'dump' || request.kind === 'restore') {
    const pids = admitGroups(caller, request, context);
    if (pids.length === 0) return;
    return request.kind === 'dump'
      ? dumpFor(order, { ...request, pids }, context)
      : restoreFor({ ...request, pids }, context);
  }
  for (const dump of await (request.kind === 'prune' ? prune(caller, isUnneeded) : listKept(caller)))
    send(toShown(dump));
}
