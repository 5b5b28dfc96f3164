// All the I/O that a key or an effect can start. What is slow or risky runs in a child, so the screen never waits.
import { confirmApplicationDump, showApplications } from './applications.ts';
import { changePlace, confirmDump, dump } from './dump.ts';
import { prune, verify } from './images.ts';
import { readAreas, readDetails, readSharedMemory, readSummaries, refresh, startChangeAnew } from './read.ts';
import { askForImage, confirmRestore, restore, restoreChosen, restoreOne } from './restore.ts';
import { askForRoom, makeRoom, undoRoom } from './room.ts';
import type { Services } from './services.ts';
import { restoreThenSignal, sendSignal } from './signal.ts';
import { startWatcher, stopWatcher } from './watcher.ts';

const OPERATIONS = {
  refresh,
  startChangeAnew,
  readDetails,
  readSharedMemory,
  readAreas,
  readSummaries,
  showApplications,
  confirmDump,
  confirmApplicationDump,
  changePlace,
  dump,
  restore,
  confirmRestore,
  restoreOne,
  restoreChosen,
  askForImage,
  askForRoom,
  makeRoom,
  undoRoom,
  sendSignal,
  restoreThenSignal,
  verify,
  prune,
  startWatcher,
  stopWatcher,
  cancel: ({ runner }: Services, id: number): void => runner.cancel(id),
};

type WithoutServices<Operation> = Operation extends (services: Services, ...args: infer Args) => infer Result
  ? (...args: Args) => Result
  : never;

export type Operations = { readonly [Name in keyof typeof OPERATIONS]: WithoutServices<(typeof OPERATIONS)[Name]> };

export function bindOperations(services: Services): Operations {
  const all: Array<[string, (services: Services, ...args: never[]) => unknown]> = Object.entries(OPERATIONS);
  return Object.fromEntries(all.map(([name, operation]) => [name, operation.bind(undefined, services)])) as Operations;
}
