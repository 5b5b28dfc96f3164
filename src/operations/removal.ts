// Every removal of a record and its image, each with its evidence that no process waits for the image.
import { rmSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { askProcess, isUnneeded, stateOf } from '../processes/dump-state.ts';
import { Folder } from '../store/folder.ts';
import type { ImageFile } from '../store/image-file.ts';
import { mayHang } from '../store/layers.ts';
import type { DumpRecord } from '../store/record.ts';
import { imageName, Store } from '../store/store.ts';

function removeIf(isSafe: boolean, record: DumpRecord): boolean {
  using store = isSafe ? Store.open() : undefined;
  store?.remove(record);
  return isSafe;
}

/** Its process is gone, or runs without it. A file outside the store is left. */
export function removeUnneeded(record: DumpRecord): boolean {
  return removeIf(isUnneeded(stateOf(record)), record);
}

/** The same, and a file outside the store goes too if dumptop chose its name, which holds the dump's id. */
export async function removeUnneededAnywhere(record: DumpRecord): Promise<void> {
  const { place, path } = record;
  if (!removeUnneeded(record) || place !== 'file' || !path || basename(path) !== imageName(record)) return;
  if (mayHang(path)) return (await import('../store/remote.ts')).removeInBackground(path);
  using folder = new Folder(dirname(path));
  rmSync(folder.at(basename(path)), { force: true });
}

/** The user has named it, and no process in sight needs it. */
export function removeOnRequest(record: DumpRecord): boolean {
  const state = stateOf(record);
  return removeIf(state === 'foreign' || isUnneeded(state), record);
}

/** The caller has put this dump's memory back and let the process go. An id is never used again. */
export function removeRestored(record: DumpRecord): void {
  removeIf(true, record);
}

/** The caller was writing it, and gives up. Once the freeing has begun, only the process can say that it is whole. */
export function removeAbandoned(record: DumpRecord, file: ImageFile | undefined, hasBegunFreeing: boolean): boolean {
  if (hasBegunFreeing && !isUnneeded(askProcess(record))) return false;
  file?.discard();
  return removeIf(true, record);
}
