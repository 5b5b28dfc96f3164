import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import * as client from '../../client/commands.ts';
import { findRefusal } from '../../engine/refusals.ts';
import { sessionRole } from '../../engine/session-roles.ts';
import { isDumped, readStateOfPid } from '../../engine/state.ts';
import { toFailure } from '../../errors.ts';
import { isFolder } from '../../operations/dump/destination.ts';
import type { DumpReport } from '../../operations/dump/dump.ts';
import { PAGE_BYTES } from '../../proc/page.ts';
import { findLiveThread, readStat } from '../../proc/stat.ts';
import { Families, listDescendants } from '../../processes/family.ts';
import { hasMoreToGive, type Process } from '../../processes/process.ts';
import { readDiskRoom } from '../../store/room.ts';
import { storePath } from '../../store/store.ts';
import { hasService } from '../../sys/service.ts';
import { sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { addsToImages, fittingBytes, freeOptionOf } from '../amount.ts';
import { nameAll } from '../look/names.ts';
import { choosePlace, closeDialog, openDialog } from '../state/dialog.ts';
import { operationOn } from '../state/running.ts';
import { say } from '../state/screen.ts';
import type { DumpChoices, ImagePlace, Member, ScreenState } from '../state/state.ts';
import type { Services } from './services.ts';
import { areAvailable, runOnTargets } from './targets.ts';
import { typedPath } from './typed-path.ts';

function readPlace(output?: string, path = output ?? storePath()): ImagePlace {
  try {
    return { output, path, room: readDiskRoom(path) };
  } catch (error) {
    return { output, path, room: toFailure(error).message };
  }
}

/** Only the service knows how much of the user's share is left. */
const SERVICE_STORE: ImagePlace = {
  path: "the service's store",
  room: { freeBytes: Number.POSITIVE_INFINITY, totalBytes: 0, isInMemory: false, memoryKind: '' },
};

/** The store, unless the dump adds to images. */
function readFirstPlace(members: readonly Member[]): ImagePlace {
  if (hasService() && members.some(({ pid }) => readStateOfPid(pid).kind === 'unknown')) return SERVICE_STORE;
  const image = members.find(({ isPartlyDumped }) => isPartlyDumped)?.dump?.path;
  return readPlace(undefined, image && members.length > 1 ? dirname(image) : image);
}

function readDescendants({ system }: ScreenState, targets: readonly Process[]): Member[] {
  return listDescendants(targets.map(({ pid }) => pid)).flatMap((pid): Member[] => {
    const known = system.find(pid);
    const stat = readStat(pid);
    if (!stat || (known && !hasMoreToGive(known)) || findLiveThread(pid) === undefined) return [];
    const rssBytes = stat.rssPages * PAGE_BYTES;
    return [known ?? { pid, name: stat.name, rssBytes, freeableBytes: rssBytes, privateFreeableBytes: rssBytes }];
  });
}

function findRootsBelow({ system }: ScreenState, { pid }: Process): readonly Process[] {
  const below = listDescendants([pid]).flatMap((descendant) => system.find(descendant) ?? []);
  return new Families(below.filter((one) => hasMoreToGive(one) && !one.hasEnded)).roots;
}

/** Not if its image went to a pipe, has moved, or has no record here. */
function canTakeMore({ dump }: Process): boolean {
  return (dump?.checkpoints !== undefined || dump?.isServed === true) && !dump.isMissing && !dump.isUnreachable;
}

function findObjection({ running }: ScreenState, targets: readonly Process[]): string | undefined {
  for (const target of targets) {
    const refusal = operationOn(running, target.pid) ? undefined : findRefusal(target, { force: true });
    if (refusal) return `Cannot dump ${nameAll([target])}: ${refusal.message}. ${refusal.remedy}`;
    if (target.isPartlyDumped && !operationOn(running, target.pid) && !canTakeMore(target)) {
      return `${nameAll([target])} is partly dumped, and its image can't be added to. Restore it, and dump it again.`;
    }
  }
  return undefined;
}

export type DumpScope = Pick<DumpChoices, 'targets' | 'members' | 'isTree' | 'name' | 'cgroup'>;

/** Opens the dialog that says what a dump would do, unless there can be none. */
export function openDumpDialog(services: Services, scope: DumpScope): void {
  const { state, dispatch } = services.store;
  const objection = findObjection(state, scope.targets);
  if (objection) dispatch(say, objection, 'bad');
  else if (areAvailable(services, scope.targets)) {
    const choices = { ...scope, place: readFirstPlace(scope.members), compression: 'auto' } as const;
    dispatch(openDialog, { kind: 'dump', choices });
  }
}

export function confirmDump(services: Services, chosen: readonly Process[], isTree = false): void {
  const { state, dispatch } = services.store;
  // After a dump of a tree in part, its root may be all out while its descendants have more.
  const roots = chosen.flatMap((one) => (hasMoreToGive(one) ? one : isTree ? findRootsBelow(state, one) : []));
  const targets = [...new Set(roots)];
  const members = isTree ? [...targets, ...readDescendants(state, targets)] : targets;
  if (targets.length === 0) dispatch(say, `${nameAll(chosen)}: dumped already. r restores.`);
  else openDumpDialog(services, { targets, members, isTree });
}

/** Empty text means the store. */
export function changePlace({ store }: Services, text: string): void {
  const { dialog } = store.state;
  const members = dialog?.kind === 'dump' ? dialog.choices.members : [];
  store.dispatch(choosePlace, text === '' ? readFirstPlace(members) : readPlace(typedPath(text)));
}

function describe(reports: readonly DumpReport[], isAdding: boolean): string {
  const gpuBytes = sum(reports, ({ gpuFreedBytes }) => gpuFreedBytes);
  const onGpu = gpuBytes > 0 ? ` and ${formatBytes(gpuBytes)} on the GPU` : '';
  const freed = formatBytes(sum(reports, ({ freedBytes }) => freedBytes)) + onGpu;
  const written = formatBytes(sum(reports, ({ imageBytes }) => imageBytes));
  const remainingBytes = sum(reports, (report) => report.remainingBytes);
  const figures = isAdding ? `freed ${freed} more, ${written} written in all` : `freed ${freed}, wrote ${written}`;
  const rest = remainingBytes > 0 ? [`${formatBytes(remainingBytes)} is left to take.`] : [];
  const notes = reports.flatMap((report) => report.notes);
  return [`Dumped ${nameAll(reports)}${remainingBytes > 0 ? ' in part' : ''}: ${figures}.`, ...rest, ...notes].join(
    ' ',
  );
}

/** A cancelled dump puts back what it has freed, but only from a process that was running, and only where that fits. */
function describeUnchanged(members: readonly Member[], partlyDumped: ReadonlySet<number>): string | undefined {
  const stats = members.flatMap(({ pid }) => (partlyDumped.has(pid) ? [] : (readStat(pid) ?? [])));
  if (stats.some(isDumped)) return undefined;
  if (partlyDumped.size === 0) return 'running as before';
  return stats.length === 0 ? 'still partly dumped' : 'running, or partly dumped, as before';
}

/** After a dump that found no room. It never takes the keys from a dialog or a prompt that the user has opened since. */
function offerWhatFits({ store }: Services, refused: DumpChoices): void {
  if (refused.place === SERVICE_STORE) return;
  const choices = { ...refused, place: readPlace(refused.place.output, refused.place.path), amount: 'fits' };
  if (store.state.dialog || store.state.prompt || fittingBytes(choices) === 0) return;
  store.dispatch(openDialog, { kind: 'dump', choices });
}

/** Closes the dialog, whose warnings the user has accepted, and dumps. */
export async function dump(services: Services, choices: DumpChoices): Promise<void> {
  const { store, options } = services;
  const { targets, members, isTree, cgroup, includeShared, includeNamed, compression } = choices;
  const { output, room } = choices.place;
  // `force` would also replace the file, and the user has been warned of nothing like that.
  if (output && typeof room !== 'string' && !isFolder(output) && existsSync(output)) {
    return store.dispatch(say, `${output} exists. Choose another place with o.`, 'bad');
  }
  store.dispatch(closeDialog);
  const force = members.some(({ name }) => sessionRole(name)) || (typeof room !== 'string' && room.isInMemory);
  const isAdding = addsToImages(choices);
  const partlyDumped = new Set(members.flatMap(({ pid, isPartlyDumped }) => (isPartlyDumped ? pid : [])));
  const request = {
    together: true,
    tree: isTree,
    cgroup,
    includeShared,
    includeNamed,
    engine: options.engine,
    expect: targets,
    free: freeOptionOf(choices),
    asNeeded: choices.name === undefined,
    compress: isAdding ? undefined : compression,
    label: choices.label,
    force,
    output,
    wake: choices.wake,
    gpu: true,
  };
  const outcome = await runOnTargets(services, targets, {
    verb: 'Dumping',
    describeUnchanged: () => describeUnchanged(members, partlyDumped),
    run: (pids, listeners) => client.dump(cgroup ? [] : pids, request, listeners),
    describe: (reports) => describe(reports, isAdding) + (choices.wake ? ' Input wakes it, also after you quit.' : ''),
  });
  const isAsBefore = outcome?.value.length === 0 && describeUnchanged(members, partlyDumped) !== undefined;
  if (outcome?.failure?.kind === 'no-room' && !outcome.isCancelled && isAsBefore) offerWhatFits(services, choices);
}
