// Which dumps are a watcher's. Each is labelled `watch CAUSE PID:START`, with the watcher that made it.
// If the job has a deadline, ` until TIME` follows, so that the next watcher can keep it.
import { removeUnneededAnywhere } from '../operations/removal.ts';
import { DUMP_CAUSES, type DumpCause } from '../operations/watch-events.ts';
import { findTarget, isAlive, type ProcessId } from '../proc/target.ts';
import { stateOf } from '../processes/dump-state.ts';
import type { DumpRecord } from '../store/record.ts';
import { Store } from '../store/store.ts';

export interface WatchedDump {
  readonly record: DumpRecord;
  readonly cause: DumpCause;
  readonly owner: ProcessId;
  /** When the job must be back, since the epoch. */
  readonly dueMs?: number;
}

export function labelOf(cause: DumpCause, dueMs: number): string {
  // Null for a time beyond all dates.
  const due = new Date(dueMs).toJSON();
  return `watch ${cause} ${process.pid}:${findTarget(process.pid).startTicks}${due ? ` until ${due}` : ''}`;
}

function parseLabel(record: DumpRecord): WatchedDump[] {
  const [, word, pid, startTicks, due] = /^watch (\w+) (\d+):(\d+)(?: until (\S+))?$/.exec(record.label ?? '') ?? [];
  const cause = DUMP_CAUSES.find((one) => one === word);
  const owner = { pid: Number(pid), startTicks: Number(startTicks) };
  return cause ? [{ record, cause, owner, dueMs: due === undefined ? undefined : Date.parse(due) }] : [];
}

/** Those of this watcher, and of watchers that have ended. */
export function listWatchedDumps(): WatchedDump[] {
  using store = Store.open();
  return (store?.records() ?? [])
    .flatMap(parseLabel)
    .filter(({ owner }) => owner.pid === process.pid || !isAlive(owner));
}

/** The record of the dump that a process is waiting in, if the store has one and can be read. */
export function findWatchedRecord({ pid }: ProcessId): DumpRecord | undefined {
  try {
    return listWatchedDumps().find(({ record }) => record.pid === pid && stateOf(record) === 'dumped')?.record;
  } catch {
    return undefined;
  }
}

/** Removes an image that no process needs any more, with its record. `restore` leaves those outside the store. */
export function discardImage(record: DumpRecord): void {
  // If it fails, the image only takes up room. The jobs matter more.
  removeUnneededAnywhere(record).catch(() => {});
}
