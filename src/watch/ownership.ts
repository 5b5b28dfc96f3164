// Which dumps are a watcher's. Each is labelled `watch CAUSE PID:START`, with the watcher that made it.
// If the job has a deadline, ` until TIME` follows, so that the next watcher can keep it. For a job of several
// processes, ` with PID` comes last, and names the first of them.
import { removeUnneededAnywhere } from '../operations/removal.ts';
import { DUMP_CAUSES, type DumpCause } from '../operations/watch-events.ts';
import { findTarget, isAlive, type ProcessId } from '../proc/target.ts';
import { stateOf } from '../processes/dump-state.ts';
import { correctRecords } from '../processes/records.ts';
import type { DumpRecord } from '../store/record.ts';
import { Store } from '../store/store.ts';

export interface WatchedDump {
  readonly record: DumpRecord;
  readonly cause: DumpCause;
  readonly owner: ProcessId;
  /** When the job must be back, since the epoch. */
  readonly dueMs?: number;
  /** The same for the dumps of one job. */
  readonly group: string;
  /** The process that its job goes by. */
  readonly firstPid: number;
}

export function labelOf(cause: DumpCause, dueMs: number, first?: ProcessId): string {
  // Null for a time beyond all dates.
  const due = new Date(dueMs).toJSON();
  const owner = `${process.pid}:${findTarget(process.pid).startTicks}`;
  return `watch ${cause} ${owner}${due ? ` until ${due}` : ''}${first ? ` with ${first.pid}` : ''}`;
}

function parseLabel(record: DumpRecord): WatchedDump[] {
  const [, word, pid, startTicks, due, first] =
    /^watch (\w+) (\d+):(\d+)(?: until (\S+))?(?: with (\d+))?$/.exec(record.label ?? '') ?? [];
  const cause = DUMP_CAUSES.find((one) => one === word);
  const owner = { pid: Number(pid), startTicks: Number(startTicks) };
  const group = first === undefined ? record.id : `${record.label}`;
  return cause
    ? [
        {
          record,
          cause,
          owner,
          group,
          firstPid: Number(first ?? record.pid),
          dueMs: due === undefined ? undefined : Date.parse(due),
        },
      ]
    : [];
}

/** Those of this watcher, and of watchers that have ended. */
export function listWatchedDumps(): WatchedDump[] {
  using store = Store.open();
  const isOurs = ({ owner }: WatchedDump): boolean => owner.pid === process.pid || !isAlive(owner);
  const records = (store?.records() ?? []).filter((record) => parseLabel(record).some(isOurs));
  return correctRecords(records).flatMap(parseLabel);
}

/** The records of the dumps that these processes are waiting in, as far as the store has them and can be read. */
export function findWatchedRecords(processes: readonly ProcessId[]): DumpRecord[] {
  try {
    return listWatchedDumps()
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
