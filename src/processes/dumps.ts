// What is dumped, and where: the store's records, checked against the processes themselves.

import { statSync } from 'node:fs';
import { isPartOf } from '../engine/shared/member.ts';
import { listParked } from '../engine/state.ts';
import { readMachine } from '../proc/machine.ts';
import { readWaitingSignal, type WaitingSignal } from '../proc/waiting-signal.ts';
import { recallServed } from '../store/notices.ts';
import type { DumpRecord } from '../store/record.ts';
import { readSizes } from '../store/sizes.ts';
import { idOfImage, Store } from '../store/store.ts';
import type { RootsDump } from '../text/dumps.ts';
import type { DumpState } from './dump-state.ts';
import { checkRecords } from './records.ts';
import { askForDumps } from './served-dumps.ts';

export interface Dump extends Omit<DumpRecord, 'place' | 'createdMs'> {
  readonly state: DumpState;
  /** `unknown` for a process that was dumped with no record, as by `cat`. */
  readonly place: DumpRecord['place'] | 'unknown';
  /** Absolute. */
  readonly path?: string;
  readonly createdMs?: number;
  /** The image's file is no longer at `path`. */
  readonly isMissing: boolean;
  /** The file system that holds the image gives errors, or no answer. */
  readonly isUnreachable?: boolean;
  readonly record?: DumpRecord;
  /** It is in root's store, and known from a notice. */
  readonly notice?: RootsDump;
  /** Once `withWaitingSignal` has looked. */
  readonly waitingSignal?: WaitingSignal;
}

/** A signal changes nothing in the store, nor in the process's stat, so it is looked for each time. */
export function withWaitingSignal(dump: Dump): Dump {
  const waitingSignal = dump.state === 'dumped' ? readWaitingSignal(dump.pid) : undefined;
  return waitingSignal ? { ...dump, waitingSignal } : dump;
}

/** Images in the store whose record has been lost. */
async function recoverRecords(store: Store, known: readonly DumpRecord[]): Promise<DumpRecord[]> {
  const recorded = new Set(known.map(({ id }) => id));
  const recovered: DumpRecord[] = [];
  for (const name of store.names()) {
    const id = idOfImage(name);
    const header = id && !recorded.has(id) ? await store.headerOf({ place: 'store', path: name }) : undefined;
    if (!header || header.id !== id) continue;
    const imageBytes = statSync(store.folder.at(name), { throwIfNoEntry: false })?.size;
    const { maxPages: _pages, areaCount: _areas, ...identity } = header;
    recovered.push({ ...identity, ...recallServed(header), place: 'store', path: name, imageBytes });
  }
  return recovered;
}

/** Oldest first. It looks at no file outside the store, and so takes each image to be where its record says. */
export async function listRecorded(isWanted: (record: DumpRecord) => boolean = () => true): Promise<Dump[]> {
  using store = Store.open();
  if (!store) return [];
  const records = store.records();
  const wanted = [...records, ...(await recoverRecords(store, records))].filter(isWanted);
  return checkRecords(wanted.sort((a, b) => a.createdMs - b.createdMs)).map(({ record, state }) => ({
    ...record,
    record,
    path: store.pathOf(record),
    isMissing: false,
    state,
  }));
}

async function withFiles(dumps: readonly Dump[]): Promise<Dump[]> {
  const sizes = await readSizes(dumps.flatMap(({ path }) => path ?? []));
  return dumps.map((dump) => {
    const size = dump.path === undefined ? undefined : sizes.get(dump.path);
    if (typeof size === 'number') return { ...dump, imageBytes: size };
    return { ...dump, isMissing: size === 'missing', isUnreachable: size === 'failed' || size === 'silent' };
  });
}

/** A container's process has another PID here than in its record, and is known by the id of its dump. */
export function withParked(recorded: readonly Dump[], addsUnrecorded: boolean): Dump[] {
  const dumps = new Map(recorded.map((dump) => [dump.id, dump]));
  const all = listParked();
  const partsOut = all.flatMap(({ parked }) => (parked.sharedPart?.isOut ? parked.sharedPart : []));
  for (const dump of recorded) {
    if (dump.state === 'foreign' && partsOut.some((part) => isPartOf(part, dump)))
      dumps.set(dump.id, { ...dump, state: 'shared' });
  }
  for (const { target, parked } of all) {
    const known = dumps.get(parked.id);
    if (known?.state === 'dumped' || (!known && !addsUnrecorded)) continue;
    const image = known ?? { ...readMachine(), place: 'unknown', isMissing: false };
    dumps.set(parked.id, { ...image, ...target, ...parked, state: 'dumped' });
  }
  return [...dumps.values()];
}

/** Oldest first, with those that the service keeps for this user. `scan` also looks through all processes for those that are dumped with no record. */
export async function listDumps({ scan }: { readonly scan: boolean }): Promise<Dump[]> {
  const [own, served] = await Promise.all([listRecorded().then(withFiles), askForDumps<Dump>('dumps')]);
  const dumps = [...own, ...served].sort((a, b) => (a.createdMs ?? 0) - (b.createdMs ?? 0));
  return scan || dumps.some(({ state }) => state === 'foreign') ? withParked(dumps, scan) : dumps;
}
