import { readdir } from 'node:fs/promises';
import { storePath } from '../store/store.ts';

/** Resolves when the store's disk has answered, so that a read which follows doesn't stall the watcher's one thread. */
export async function awaitStore(): Promise<void> {
  await readdir(storePath()).catch(() => {});
}
