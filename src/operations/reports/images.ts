// `images`, and `images --prune`.

import { Failure } from '../../errors.ts';
import { findCommandLine } from '../../proc/cmdline.ts';
import { UserNames } from '../../proc/users.ts';
import type { WaitingSignal } from '../../proc/waiting-signal.ts';
import { type DumpState, isUnneeded } from '../../processes/dump-state.ts';
import { type Dump, listDumps, listRecorded, withParked, withWaitingSignal } from '../../processes/dumps.ts';
import { listNoticed } from '../../processes/noticed.ts';
import { askForDumps } from '../../processes/served-dumps.ts';
import { Store } from '../../store/store.ts';
import { removeAllUnneeded } from '../removal.ts';

/** A row of `images --json`. */
export interface ImageEntry {
  readonly pid: number;
  readonly name: string;
  /** The process's script or notebook, and else its name. */
  readonly title: string;
  readonly commandLine: string | null;
  /** Whose process it is. */
  readonly uid: number;
  readonly id: string;
  readonly state: DumpState;
  readonly engine: Dump['engine'];
  readonly place: Dump['place'];
  readonly path: string | null;
  readonly missing: boolean;
  readonly unreachable: boolean;
  /** That of `--pipe`. */
  readonly command: string | null;
  readonly label: string | null;
  readonly imageBytes: number | null;
  readonly freedBytes: number | null;
  /** Above 0 for a partly dumped process: what a further dump could take. */
  readonly remainingBytes: number;
  readonly createdAt: string | null;
  /** The user who made the dump. */
  readonly dumpedBy: string | null;
  /** One of a watcher's causes, `wake` or `need`. Null for a dump on request. */
  readonly cause: string | null;
  /** When the dumptop that made it means to restore it at the latest. */
  readonly dueAt: string | null;
  /** The same for the processes that were dumped as one. */
  readonly group: string | null;
  /** A signal that will or may end the process once it is restored. */
  readonly waitingSignal: WaitingSignal | null;
}

const isoOf = (ms: number | undefined): string | null => (ms === undefined ? null : new Date(ms).toISOString());

function toEntry(dump: Dump, users: UserNames): ImageEntry {
  const { pid, name, uid, id, state, engine, place, dumperUid, purpose } = dump;
  // A record of an earlier release has no command line, but a process that waits still has its own.
  const commandLine = dump.commandLine ?? (state === 'dumped' ? findCommandLine(pid) : undefined);
  return {
    pid,
    name,
    title: dump.title ?? name,
    commandLine: commandLine || null,
    uid,
    id,
    state,
    engine,
    place,
    path: dump.path ?? null,
    missing: dump.isMissing,
    unreachable: dump.isUnreachable ?? false,
    command: dump.command ?? null,
    label: dump.label ?? null,
    imageBytes: dump.imageBytes ?? null,
    freedBytes: dump.freedBytes ?? null,
    remainingBytes: state === 'dumped' ? (dump.remainingBytes ?? 0) : 0,
    createdAt: isoOf(dump.createdMs),
    dumpedBy: dumperUid === undefined ? null : users.of(dumperUid),
    cause: purpose?.cause ?? null,
    dueAt: isoOf(purpose?.dueMs),
    group: dump.group ?? null,
    waitingSignal: dump.waitingSignal ?? null,
  };
}

async function toEntries(dumps: readonly Dump[]): Promise<ImageEntry[]> {
  const users = new UserNames();
  for (const { dumperUid } of dumps) if (dumperUid !== undefined) users.of(dumperUid);
  await users.lookUp();
  return dumps.map((dump) => toEntry(withWaitingSignal(dump), users));
}

/** Every image that the store knows, oldest first, and then the processes that are dumped with no record in it. */
export async function listImages(): Promise<ImageEntry[]> {
  const dumps = new Map((await listDumps({ scan: true })).map((dump) => [dump.id, dump]));
  for (const noticed of await listNoticed()) {
    if ((dumps.get(noticed.id)?.place ?? 'unknown') === 'unknown') dumps.set(noticed.id, noticed);
  }
  return toEntries([...dumps.values()]);
}

/** What only the user can tell is unneeded. */
export async function listForeignIds(): Promise<string[]> {
  return withParked(await listRecorded(), false).flatMap(({ id, state }) => (state === 'foreign' ? id : []));
}

export interface PruneOptions {
  /** Also the `foreign` images with these ids, on the caller's word that their processes are gone. */
  readonly foreign?: readonly string[];
}

function findForeign(dumps: readonly Dump[], id: string): Dump {
  const dump = dumps.find((one) => one.id === id);
  if (!dump) throw new Failure('not-found', `the store has no image with the id ${id}`, 'See `dumptop images`.');
  if (dump.state === 'foreign' || isUnneeded(dump.state)) return dump;
  throw new Failure('refused', `${dump.pid} (${dump.name}) needs the image ${id}`, 'Restore or end the process first.');
}

/** Removes the records, and the store's images, that no process needs. Files that the user named are left. */
export async function pruneImages({ foreign = [] }: PruneOptions = {}): Promise<ImageEntry[]> {
  const dumps = await listDumps({ scan: false });
  const named = new Set(foreign.map((id) => findForeign(dumps, id).id));
  const records = dumps.flatMap(({ id, state, record }) =>
    record && (named.has(id) || isUnneeded(state)) ? record : [],
  );
  const removed = await removeAllUnneeded(records, named);
  using store = Store.open();
  store?.sweep();
  return toEntries([...dumps.filter(({ id }) => removed.has(id)), ...(await askForDumps<Dump>('prune'))]);
}
