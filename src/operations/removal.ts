// Every removal of a record and its image, each with its evidence that no process waits for the image.
import { closeSync, rmSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { readMachine } from '../proc/machine.ts';
import { askProcess, type DumpIdentity, isUnneeded, stateOf } from '../processes/dump-state.ts';
import { Waiters } from '../processes/records.ts';
import { allowAgeing } from '../store/ageing.ts';
import { Folder, openTrusted } from '../store/folder.ts';
import type { ImageFile } from '../store/image-file.ts';
import { mayHang } from '../store/layers.ts';
import { readHeader } from '../store/read-header.ts';
import type { DumpRecord } from '../store/record.ts';
import { imageName, Store } from '../store/store.ts';
import { warnOnce } from '../sys/warnings.ts';

function removeIf(isSafe: boolean, record: DumpRecord): boolean {
  using store = isSafe ? Store.open() : undefined;
  store?.remove(record);
  return isSafe;
}

/**
 * Any field of a record may be wrong, so its word is not enough: no process may bear the dump's id, and the image's own
 * header must lead to no process either. `givenUp` has the ids of `foreign` images that the user has named.
 * Returns the ids that it removed. A file outside the store is left.
 */
export async function removeAllUnneeded(
  records: readonly DumpRecord[],
  givenUp: ReadonlySet<string> = new Set(),
): Promise<Set<string>> {
  const here = readMachine();
  const mayGo = (dump: DumpIdentity): boolean => {
    const state = stateOf(dump, here);
    return isUnneeded(state) || (state === 'foreign' && givenUp.has(dump.id));
  };
  const removed = new Set<string>();
  const candidates = records.filter(mayGo);
  using store = candidates.length > 0 ? Store.open() : undefined;
  if (!store) return removed;
  const waiters = new Waiters();
  // A restore leaves nothing in the store, and the machine need not be searched after each.
  for (const record of candidates.filter((one) => !store.hasAnyOf(one) || !waiters.waitFor(one.id))) {
    const header = await store.headerOf(record);
    if (header && (header.id !== record.id || !mayGo({ ...header, localStore: record.localStore }))) {
      warnOnce(`${store.recordPath(record.id)} does not agree with its image, which is kept for ${header.pid}`);
      continue;
    }
    store.remove(record);
    removed.add(record.id);
  }
  return removed;
}

/** The same, and a file outside the store goes too if dumptop chose its name, which holds the dump's PID and id. */
export async function removeUnneededAnywhere(records: readonly DumpRecord[]): Promise<void> {
  const removed = await removeAllUnneeded(records);
  await Promise.all(records.filter(({ id }) => removed.has(id)).map(removeOutside));
}

async function removeOutside(record: DumpRecord): Promise<void> {
  const { place, path } = record;
  if (place !== 'file' || !path || basename(path) !== imageName(record)) return;
  if (mayHang(path)) return (await import('../store/remote.ts')).removeInBackground(path);
  using folder = new Folder(dirname(path));
  rmSync(folder.at(basename(path)), { force: true });
}

/** For an image whose process has ended, once the caller has put back the shared memory in it. */
export function removeUnneeded(record: DumpRecord): boolean {
  return removeIf(isUnneeded(stateOf(record)) && !new Waiters().waitFor(record.id), record);
}

/** By now the name may be another dump's. */
async function allowAgeingOf(path: string, id: string): Promise<void> {
  if (mayHang(path)) return;
  const fd = openTrusted(path);
  try {
    if ((await readHeader(path, fd))?.id === id) allowAgeing(fd);
  } finally {
    closeSync(fd);
  }
}

/** The caller has put this dump's memory back and let the process go. An id is never used again. */
export function removeRestored(record: DumpRecord): void {
  removeIf(true, record);
  // If it fails, a file that the user named only stays for longer.
  if (record.place === 'file' && record.path) allowAgeingOf(record.path, record.id).catch(() => {});
}

/** The caller was writing it, and gives up. Once the freeing has begun, only the process can say that it is whole. */
export function removeAbandoned(record: DumpRecord, file: ImageFile | undefined, hasBegunFreeing: boolean): boolean {
  if (hasBegunFreeing && !isUnneeded(askProcess(record))) return false;
  file?.discard();
  return removeIf(true, record);
}
