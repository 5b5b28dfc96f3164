// `watch-PID.json` in the store: who a watcher is, and what it has done lately.
import { closeSync, fstatSync, readFileSync, rmSync } from 'node:fs';
import { rename, rm, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { WatchEvent } from '../operations/watch-events.ts';
import { readMachine } from '../proc/machine.ts';
import { findTarget, isAlive, type ProcessId } from '../proc/target.ts';
import { Store } from '../store/store.ts';
import { awaitStore } from './await-store.ts';

const VERSION = 1;
const MAX_EVENTS = 100;
const PATIENCE_MS = 400;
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

type Change = (path: string) => Promise<void>;

/** This watcher's own file. Disposal removes it. */
export class Journal implements Disposable {
  private readonly name = `watch-${process.pid}-${Math.random().toString(16).slice(2, 10).padEnd(8, '0')}.json`;
  private entry: Entry;
  private next?: Change;
  private changing?: Promise<void>;

  constructor(summary: string) {
    const { pid, startTicks } = findTarget(process.pid);
    this.entry = { version: VERSION, ...readMachine(), pid, startTicks, summary, events: [] };
    using store = Store.create();
    try {
      for (const { name, isRunning } of readEntries(store)) {
        if (!isRunning) rmSync(store.folder.at(name), { force: true });
      }
    } catch {
      // A store that has become read-only may still hold the images of jobs that wait for this watcher.
    }
  }

  /** It is written with the next event. */
  setSummary(summary: string): void {
    this.entry = { ...this.entry, summary };
  }

  /** Resolves when the event is in the file, or soon if the disk is stalled. */
  add(event: WatchEvent): Promise<void> {
    this.entry = { ...this.entry, events: [...this.entry.events, event].slice(-MAX_EVENTS) };
    this.change(async (path) => {
      const temporary = `${path}.new`;
      try {
        await writeFile(temporary, JSON.stringify(this.entry), { flag: 'wx', mode: 0o600 });
        await rename(temporary, path);
      } catch {
        await rm(temporary, { force: true });
      }
    });
    return Promise.race([this.changing, sleep(PATIENCE_MS, undefined, { ref: false })]);
  }

  [Symbol.dispose](): void {
    this.change((path) => rm(path, { force: true }));
  }

  /** The disk may be stalled, so changes are made one at a time on the thread pool, and only the latest waits. */
  private change(work: Change): void {
    this.next = work;
    this.changing ??= this.makeChanges();
  }

  private async makeChanges(): Promise<void> {
    for (let work = this.next; work; work = this.next) {
      this.next = undefined;
      try {
        await awaitStore();
        using store = Store.open() ?? Store.create();
        await work(store.folder.at(this.name));
      } catch {
        // A full store must not stop the watcher. Its standard output has the same events.
      }
    }
    this.changing = undefined;
  }
}
