// Who made a dump, and why.
//
// A watcher tells its child through the label, `watch CAUSE PID:START [until TIME] [with PID]`. That is also all that a
// watcher of an earlier release writes or reads, and one may be running through an upgrade.
import { servedCaller } from '../proc/caller.ts';
import { findTarget, type ProcessId } from '../proc/target.ts';

/** Of a dump that a running dumptop means to restore by itself. One that was made by hand has none. */
export interface Purpose {
  /** One of a watcher's causes, or `wake` for `dump --wake`. Later releases may add more. */
  readonly cause: string;
  /** That dumptop. */
  readonly waker: ProcessId;
  /** When the process must be back, since the epoch. */
  readonly dueMs?: number;
  /** For a job of several processes: the one that it goes by. */
  readonly firstPid?: number;
}

/** What the options of a dump say of it. */
export interface Labelled {
  readonly label?: string;
  readonly purpose?: Purpose;
}

const LABEL = /^watch (\w+) (\d+):(\d+)(?: until (\S+))?(?: with (\d+))?$/;

/** With this dumptop as the waker. A time beyond all dates is no deadline. */
export function ownPurpose(cause: string, dueMs = Number.NaN, firstPid?: number): Purpose {
  const { pid, startTicks } = findTarget(process.pid);
  return { cause, waker: { pid, startTicks }, dueMs: new Date(dueMs).getTime() || undefined, firstPid };
}

export function labelOf({ cause, waker, dueMs, firstPid }: Purpose): string {
  const until = dueMs === undefined ? '' : ` until ${new Date(dueMs).toJSON()}`;
  return `watch ${cause} ${waker.pid}:${waker.startTicks}${until}${firstPid === undefined ? '' : ` with ${firstPid}`}`;
}

export function isPurpose(value: unknown): value is Purpose {
  const { cause, waker, dueMs = 0, firstPid = 0 } = (value ?? {}) as Partial<Purpose>;
  const numbers = [waker?.pid, waker?.startTicks, new Date(dueMs).getTime(), dueMs, firstPid];
  return typeof cause === 'string' && numbers.every(Number.isSafeInteger);
}

export function purposeOf({ purpose, label = '' }: Labelled): Purpose | undefined {
  const [, cause, pid, startTicks, due = '', first] = LABEL.exec(label) ?? [];
  const waker = { pid: Number(pid), startTicks: Number(startTicks) };
  const labelled = { cause, waker, dueMs: Date.parse(due) || undefined, firstPid: first ? Number(first) : undefined };
  return purpose ?? (isPurpose(labelled) ? labelled : undefined);
}

/** For the record of a new dump. Under sudo the dumper is whoever ran that, which is shown and allows nothing. */
export function describeDumper(
  options: Labelled,
): Labelled & { readonly dumperUid?: number; readonly isServed?: boolean } {
  const caller = servedCaller();
  if (caller) return { label: options.label, dumperUid: caller.uid, isServed: true };
  const uid = process.getuid?.();
  const sudoUid = uid === 0 ? /^\d{1,10}$/.exec(process.env.SUDO_UID ?? '')?.[0] : undefined;
  return { label: options.label, purpose: purposeOf(options), dumperUid: sudoUid ? Number(sudoUid) : uid };
}

/** The label, unless it is a watcher's, which only spells out the purpose. */
export function userLabelOf(label: string | undefined): string | undefined {
  return purposeOf({ label }) ? undefined : label;
}
