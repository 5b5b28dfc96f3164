import { existsSync } from 'node:fs';
import * as client from '../../client/commands.ts';
import { findRefusal, sessionRole } from '../../engine/refusals.ts';
import { toFailure } from '../../errors.ts';
import { isFolder } from '../../operations/destination.ts';
import type { DumpReport } from '../../operations/dump.ts';
import { PAGE_BYTES } from '../../proc/page.ts';
import { findLiveThread, readStat } from '../../proc/stat.ts';
import { listDescendants } from '../../processes/family.ts';
import type { Process } from '../../processes/process.ts';
import { readDiskRoom } from '../../store/room.ts';
import { storePath } from '../../store/store.ts';
import { sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { nameAll } from '../look/names.ts';
import { choosePlace, closeDialog, openDialog } from '../state/dialog.ts';
import { operationOn } from '../state/running.ts';
import { say } from '../state/screen.ts';
import type { DumpChoices, ImagePlace, Member, ScreenState } from '../state/state.ts';
import type { Services } from './services.ts';
import { areAvailable, runOnTargets } from './targets.ts';
import { typedPath } from './typed-path.ts';

function readPlace(output?: string): ImagePlace {
  const path = output ?? storePath();
  try {
    return { output, path, room: readDiskRoom(path) };
  } catch (error) {
    return { output, path, room: toFailure(error).message };
  }
}

function readDescendants({ system }: ScreenState, targets: readonly Process[]): Member[] {
  return listDescendants(targets.map(({ pid }) => pid)).flatMap((pid): Member[] => {
    const known = system.find(pid);
    const stat = readStat(pid);
    if (!stat || known?.isDumped || findLiveThread(pid) === undefined) return [];
    const rssBytes = stat.rssPages * PAGE_BYTES;
    return [known ?? { pid, name: stat.name, rssBytes, freeableBytes: rssBytes, rollup: undefined }];
  });
}

function findObjection({ running }: ScreenState, targets: readonly Process[]): string | undefined {
  for (const target of targets) {
    const refusal = operationOn(running, target.pid) ? undefined : findRefusal(target, { force: true });
    if (refusal) return `Cannot dump ${nameAll([target])}: ${refusal.message}. ${refusal.remedy}`;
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
    dispatch(openDialog, { kind: 'dump', choices: { ...scope, place: readPlace(), compression: 'auto' } });
  }
}

export function confirmDump(services: Services, chosen: readonly Process[], isTree = false): void {
  const { state, dispatch } = services.store;
  const targets = chosen.filter(({ isDumped }) => !isDumped);
  const members = isTree ? [...targets, ...readDescendants(state, targets)] : targets;
  if (targets.length === 0) dispatch(say, `${nameAll(chosen)}: dumped already. r restores.`);
  else openDumpDialog(services, { targets, members, isTree });
}

/** Empty text means the store. */
export function changePlace({ store }: Services, text: string): void {
  store.dispatch(choosePlace, readPlace(text === '' ? undefined : typedPath(text)));
}

function describe(reports: readonly DumpReport[]): string {
  const freed = formatBytes(sum(reports, ({ freedBytes }) => freedBytes));
  const written = formatBytes(sum(reports, ({ imageBytes }) => imageBytes));
  const notes = reports.flatMap((report) => report.notes);
  return [`Dumped ${nameAll(reports)}: freed ${freed}, wrote ${written}.`, ...notes].join(' ');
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
  const request = {
    together: true,
    tree: isTree,
    cgroup,
    includeShared,
    includeNamed,
    engine: options.engine,
    expect: targets,
    compress: compression,
    force,
    output,
  };
  await runOnTargets(services, targets, {
    verb: 'Dumping',
    unchanged: 'running as before',
    run: (pids, listeners) => client.dump(cgroup ? [] : pids, request, listeners),
    describe,
  });
}
