// What is dumped, and where: the store's records, checked against the processes themselves.
import { closeSync, fstatSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { findMarked, readMark } from '../engine/mark.ts';
import { findHold } from '../engine/module/status.ts';
import { type Machine, readMachine, UNKNOWN_BOOT_ID } from '../proc/machine.ts';
import { readText, unlessGone } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { isAlive } from '../proc/target.ts';
import { peekHeader } from '../store/inlet.ts';
import type { DumpRecord } from '../store/record.ts';
import { Store } from '../store/store.ts';

/**
 * `dumped`: its process waits for it. `writing`: the dump is under way. `orphaned`: its process is gone.
 * `stale`: its process runs without it. `foreign`: it is from another host or PID namespace, so there is no telling.
 */
export type DumpState = 'dumped' | 'writing' | 'orphaned' | 'stale' | 'foreign';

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
}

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
  readonly createdAt: string | null;
}

type Origin = Pick<DumpRecord, 'id' | 'pid' | 'startTicks' | 'host' | 'bootId' | 'pidNamespace' | 'writer'>;

/** Errs towards `dumped` and `foreign`, because the other states let an image be deleted. */
export function stateOf(dump: Origin, here: Machine = readMachine()): DumpState {
  const isThisBoot = dump.bootId === here.bootId || (dump.bootId === UNKNOWN_BOOT_ID && dump.host === here.host);
  if (!isThisBoot) return dump.host === here.host ? 'orphaned' : 'foreign';
  if (dump.pidNamespace !== here.pidNamespace) return 'foreign';
  // Before the mark: a writer that ends between the two looks has then left its mark.
  const isWriting = dump.writer ? isAlive(dump.writer) : isHeld(dump.pid);
  const mark = readMark(dump);
  if (typeof mark === 'object' && mark.id === dump.id) return 'dumped';
  if (!isAlive(dump)) return isHidden(dump.pid) ? 'dumped' : 'orphaned';
  if (mark === 'unknown') return 'dumped';
  return isWriting ? 'writing' : 'stale';
}

function isHeld(pid: number): boolean {
  return Boolean(readStatus(findLiveThread(pid) ?? pid)?.tracerPid || findHold(pid));
}

/** With hidepid, a process can exist although /proc doesn't show it. */
function isHidden(pid: number): boolean {
  if (pid === 0 || readText(`/proc/${pid}/stat`) !== undefined) return false;
  return unlessGone(() => process.kill(pid, 0)) === true;
}

/** Images in the store whose record has been lost. */
async function recoverRecords(store: Store, known: readonly DumpRecord[]): Promise<DumpRecord[]> {
  const recorded = new Set(known.map(({ id }) => id));
  const recovered: DumpRecord[] = [];
  for (const name of store.names()) {
    const id = /-([0-9a-f]{32})\.dump$/.exec(name)?.[1];
    const fd = id && !recorded.has(id) ? store.openOwn(name) : undefined;
    if (fd === undefined) continue;
    const imageBytes = fstatSync(fd).size;
    closeSync(fd);
    const header = await peekHeader(join(store.folder.path, name));
    if (!header || header.id !== id) continue;
    const { maxPages: _pages, areaCount: _areas, ...identity } = header;
    recovered.push({ ...identity, place: 'store', path: name, imageBytes });
  }
  return recovered;
}

function dumpOf(record: DumpRecord, store: Store, here: Machine): Dump {
  const path = store.pathOf(record);
  const size = path === undefined ? undefined : unlessGone(() => statSync(path).size);
  const isMissing = path !== undefined && size === undefined;
  return { ...record, record, path, isMissing, imageBytes: size ?? record.imageBytes, state: stateOf(record, here) };
}

/** Oldest first. `scan` also looks through all processes for those that are dumped with no record. */
export async function listDumps({ scan }: { readonly scan: boolean }): Promise<Dump[]> {
  const here = readMachine();
  using store = Store.open();
  const dumps: Dump[] = [];
  if (store) {
    const records = store.records();
    records.push(...(await recoverRecords(store, records)));
    dumps.push(...records.sort((a, b) => a.createdMs - b.createdMs).map((record) => dumpOf(record, store, here)));
  }
  for (const { target, mark } of scan ? findMarked() : []) {
    if (dumps.some(({ id }) => id === mark.id)) continue;
    dumps.push({ ...target, ...mark, ...here, state: 'dumped', place: 'unknown', isMissing: false });
  }
  return dumps;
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
    createdAt: dump.createdMs === undefined ? null : new Date(dump.createdMs).toISOString(),
  };
}

/** Every image that the store knows, oldest first, and then the processes that are dumped with no record. */
export async function listImages(): Promise<ImageEntry[]> {
  return (await listDumps({ scan: true })).map(toEntry);
}

/** Removes the records, and the store's images, that no process needs. Files that the user named are left. */
export async function pruneImages(): Promise<ImageEntry[]> {
  const unneeded = (await listDumps({ scan: false })).filter(({ state }) => state === 'orphaned' || state === 'stale');
  using store = Store.open();
  for (const { record } of unneeded) if (record) store?.remove(record);
  store?.sweep();
  return unneeded.map(toEntry);
}
