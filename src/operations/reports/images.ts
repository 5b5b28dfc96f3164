// `images`, and `images --prune`.
import { Failure } from '../../errors.ts';
import { type DumpState, isUnneeded } from '../../processes/dump-state.ts';
import { type Dump, listDumps, listRecorded, withMarks } from '../../processes/dumps.ts';
import { Store } from '../../store/store.ts';
import { removeAllUnneeded } from '../removal.ts';

/** A row of `images --json`. */
export interface ImageEntry {
  readonly pid: number;
  readonly name: string;
  readonly id: string;
  readonly state: DumpState;
  readonly engine: Dump['engine'];
  readonly place: Dump['place'];
  readonly path: string | null;
  readonly missing: boolean;
  readonly unreachable: boolean;
  readonly command: string | null;
  readonly label: string | null;
  readonly imageBytes: number | null;
  readonly freedBytes: number | null;
  /** Above 0 for a partly dumped process: what a further dump could take. */
  readonly remainingBytes: number;
  readonly createdAt: string | null;
}

function toEntry(dump: Dump): ImageEntry {
  const { pid, name, id, state, engine, place } = dump;
  return {
    pid,
    name,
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
    createdAt: dump.createdMs === undefined ? null : new Date(dump.createdMs).toISOString(),
  };
}

/** Every image that the store knows, oldest first, and then the processes that are dumped with no record. */
export async function listImages(): Promise<ImageEntry[]> {
  return (await listDumps({ scan: true })).map(toEntry);
}

/** What only the user can tell is unneeded. */
export async function listForeignIds(): Promise<string[]> {
  return withMarks(await listRecorded(), false).flatMap(({ id, state }) => (state === 'foreign' ? id : []));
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
  return dumps.filter(({ id }) => removed.has(id)).map(toEntry);
}
