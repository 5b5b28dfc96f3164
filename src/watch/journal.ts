// `watch-PID.json` in the store: who a watcher is, and what it has done lately.
import { closeSync, fstatSync, readFileSync, rmSync } from 'node:fs';
import type { WatchEvent } from '../operations/watch-events.ts';
import { readMachine } from '../proc/machine.ts';
import { findTarget, isAlive, type ProcessId } from '../proc/target.ts';
import { replaceFile } from '../store/replace-file.ts';
import { Store } from '../store/store.ts';

const VERSION = 1;
const MAX_EVENTS = 100;
const MAX_BYTES = 1024 * 1024;
const FILE_NAME = /^watch-\d+-[0-9a-f]{8}\.json$/;

export interface WatcherStatus extends ProcessId {
  /** What it watches, and for what, in words. */
  readonly summary: string;
  /** The latest, oldest first. */
  readonly events: readonly WatchEvent[];
}

interface Entry extends WatcherStatus {
  readonly version: number;
  readonly host: string;
  readonly bootId: string;
  readonly pidNamespace: number;
}

function isEvent(event: Partial<WatchEvent> | null): boolean {
  return [event?.time, event?.event, event?.message].every((value) => typeof value === 'string');
}

function parseEntry(text: string): Entry | undefined {
  try {
    const entry = JSON.parse(text);
    const isWhole = Number.isInteger(entry.pid) && entry.pid > 0 && typeof entry.summary === 'string';
    return entry.version === VERSION && isWhole && entry.events.every(isEvent) ? entry : undefined;
  } catch {
    return undefined;
  }
}

/** A store can be shared by hosts and containers; only this one's watchers can be told alive or dead. */
function readEntries(store: Store): Array<{ name: string; entry: Entry; isRunning: boolean }> {
  return store.names().flatMap((name) => {
    const fd = FILE_NAME.test(name) ? store.openOwn(name) : undefined;
    if (fd === undefined) return [];
    const entry = fstatSync(fd).size <= MAX_BYTES ? parseEntry(readFileSync(fd, 'utf8')) : undefined;
    closeSync(fd);
    const here = readMachine();
    const isThisBoot = entry?.bootId === here.bootId;
    if (!entry || (isThisBoot ? entry.pidNamespace !== here.pidNamespace : entry.host !== here.host)) return [];
    return [{ name, entry, isRunning: isThisBoot && isAlive(entry) }];
  });
}

/** This user's running watchers that use this store, the oldest first. */
export function listWatchers(): WatcherStatus[] {
  using store = Store.open();
  return (store ? readEntries(store) : [])
    .filter(({ isRunning }) => isRunning)
    .map(({ entry: { pid, startTicks, summary, events } }) => ({ pid, startTicks, summary, events }))
    .sort((a, b) => a.startTicks - b.startTicks);
}

/** This watcher's own file. Disposal removes it. */
export class Journal implements Disposable {
  private readonly name = `watch-${process.pid}-${Math.random().toString(16).slice(2, 10).padEnd(8, '0')}.json`;
  private entry: Entry;

  constructor(summary: string) {
    const { pid, startTicks } = findTarget(process.pid);
    this.entry = { version: VERSION, ...readMachine(), pid, startTicks, summary, events: [] };
    using store = Store.create();
    for (const { name, isRunning } of readEntries(store)) {
      if (!isRunning) rmSync(store.folder.at(name), { force: true });
    }
  }

  add(event: WatchEvent): void {
    this.entry = { ...this.entry, events: [...this.entry.events, event].slice(-MAX_EVENTS) };
    this.change((path) => replaceFile(path, JSON.stringify(this.entry)));
  }

  [Symbol.dispose](): void {
    this.change((path) => rmSync(path, { force: true }));
  }

  private change(work: (path: string) => void): void {
    try {
      using store = Store.create();
      work(store.folder.at(this.name));
    } catch {
      // A full store must not stop the watcher. Its standard output has the same events.
    }
  }
}
