// Which dumps are a watcher's: those whose record has a purpose with one of a watcher's causes.
import { statSync } from 'node:fs';
import { readParked } from '../engine/state.ts';
import { removeUnneededAnywhere } from '../operations/removal.ts';
import { DUMP_CAUSES, type DumpCause } from '../operations/watch-events.ts';
import { readMachine } from '../proc/machine.ts';
import { readStat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { isAlive, type ProcessId } from '../proc/target.ts';
import { stateOf } from '../processes/dump-state.ts';
import { correctRecords } from '../processes/records.ts';
import { labelOf } from '../store/purpose.ts';
import type { DumpRecord } from '../store/record.ts';
import { idOfImage, Store } from '../store/store.ts';

/** In the name of a record, or of an image. */
const ID = /([0-9a-f]{32})\.(?:json|dump)$/;

export interface WatchedDump {
  readonly record: DumpRecord;
  readonly cause: DumpCause;
  /** Unknown if its record is lost. */
  readonly owner?: ProcessId;
  /** When the job must be back, since the epoch. */
  readonly dueMs?: number;
  /** The same for the dumps of one job. */
  readonly group: string;
  /** The process that its job goes by. */
  readonly firstPid: number;
}

function describeWatched(record: DumpRecord): WatchedDump[] {
  const { purpose } = record;
  const cause = DUMP_CAUSES.find((one) => one === purpose?.cause);
  if (!purpose || !cause) return [];
  const { waker: owner, dueMs, firstPid } = purpose;
  const group = firstPid === undefined ? record.id : labelOf(purpose);
  return [{ record, cause, owner, dueMs, group, firstPid: firstPid ?? record.pid }];
}

/** It is this watcher's, or that of a watcher that has ended. */
function isOurs(record: DumpRecord): boolean {
  return describeWatched(record).some(({ owner }) => !owner || owner.pid === process.pid || !isAlive(owner));
}

function chooseWatched(records: readonly DumpRecord[]): WatchedDump[] {
  return correctRecords(records.filter(isOurs)).flatMap(describeWatched);
}

/** The dump of the process that an image in the store is named after, if that waits for it. */
function describeUnrecorded(store: Store, name: string): WatchedDump[] {
  const stat = readStat(Number.parseInt(name, 10));
  const parked = stat && readParked(stat);
  if (!stat || !parked || parked.id !== idOfImage(name)) return [];
  const { pid, startTicks } = stat;
  const createdMs = statSync(store.folder.at(name), { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
  const owner = { pid, startTicks, name: stat.name, uid: readStatus(pid)?.uid ?? 0 };
  const { id, engine } = parked;
  const record: DumpRecord = { ...owner, ...readMachine(), id, engine, createdMs, place: 'store', path: name };
  // With this cause it comes back at once, unless it is stopped.
  return [{ record, cause: 'stopped', group: id, firstPid: pid }];
}

/**
 * Also those whose record is lost. Nothing says who made them, and a watcher's job must not be left frozen. It lists none
 * while all are among the `known` ids, which saves a look at each of their processes.
 */
export function listDumpsToAdopt(known: ReadonlySet<string>): WatchedDump[] {
  using store = Store.open();
  if (!store?.names().some((name) => ID.test(name) && !known.has(ID.exec(name)?.[1] ?? ''))) return [];
  const records = store.records();
  const recorded = new Set<string | undefined>(records.map(({ id }) => id));
  const unrecorded = store
    .names()
    .filter((name) => idOfImage(name) && !recorded.has(idOfImage(name)))
    .flatMap((name) => describeUnrecorded(store, name))
    // A dump writes its record before it parks its process, and may have done both since the listing.
    .filter(({ record }) => !store.readRecord(`${record.id}.json`));
  const isAnyNew = records.some((record) => !known.has(record.id) && isOurs(record));
  return [...(isAnyNew ? chooseWatched(records) : []), ...unrecorded];
}

/** The records of the dumps that these processes are waiting in, as far as the store has them and can be read. */
export function findWatchedRecords(processes: readonly ProcessId[]): DumpRecord[] {
  try {
    using store = Store.open();
    // A record that names the wrong process is known by its id.
    const ids = new Set(processes.map((one) => readParked(one)?.id));
    const mayBeTheirs = ({ id, pid }: DumpRecord): boolean => ids.has(id) || processes.some((one) => one.pid === pid);
    return chooseWatched(store?.records().filter(mayBeTheirs) ?? [])
      .map(({ record }) => record)
      .filter((record) => processes.some(({ pid }) => pid === record.pid) && stateOf(record) === 'dumped');
  } catch {
    return [];
  }
}

/** Those of one turn go together, since a removal searches the machine. */
const discarded: DumpRecord[] = [];

/** Removes an image that no process needs any more, with its record. `restore` leaves those outside the store. */
export function discardImage(record: DumpRecord): void {
  if (discarded.push(record) > 1) return;
  // If it fails, the image only takes up room. The jobs matter more.
  queueMicrotask(() => removeUnneededAnywhere(discarded.splice(0)).catch(() => {}));
}
