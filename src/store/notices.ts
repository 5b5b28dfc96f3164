// A user can't read root's store, so root leaves a notice of each dump of their processes where only they can read it.
// Nothing is adopted or deleted on a notice's word, and it never says which image a process gets.
import { chmodSync, existsSync, fchmodSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { readText, unlessGone } from '../proc/read.ts';
import { isPidFree } from '../proc/target.ts';
import { letOnlyRead } from '../sys/acl.ts';
import { type DumpRecord, encodeRecord, parseRecord } from './record.ts';
import { replaceFile } from './replace-file.ts';

const NOTICES = resolve(process.env.DUMPTOP_RUN_DIR || '/run/dumptop', 'notices');

type Subject = Pick<DumpRecord, 'uid' | 'pid' | 'id'>;

/** Anyone can see when a user's folder last changed, so the files lie one level further down. */
const folderOf = (uid: number): string => join(NOTICES, String(uid), 'dumps');
const pathOf = ({ uid, pid, id }: Subject): string => join(folderOf(uid), `${pid}-${id}.json`);
const needsNotice = ({ uid }: DumpRecord): boolean => uid !== 0 && process.geteuid?.() === 0;

function makeFolder(path: string, mode: number): void {
  // With no rights for others at first, and then whatever the umask is.
  if (mkdirSync(path, { mode: 0o700, recursive: true })) chmodSync(path, mode);
}

function prepareFolder(uid: number): string {
  const folder = folderOf(uid);
  if (existsSync(folder)) return folder;
  makeFolder(dirname(NOTICES), 0o755);
  makeFolder(NOTICES, 0o711);
  makeFolder(dirname(folder), 0o700);
  letOnlyRead(dirname(folder), uid);
  makeFolder(folder, 0o755);
  return folder;
}

/** Where the image went stays root's secret: a `--pipe` command may hold a password. */
function toNotice(record: DumpRecord): DumpRecord {
  const { path: _path, command: _command, localStore: _store, checkpoints: _ends, stamp: _stamp, ...rest } = record;
  return rest;
}

/** It never fails, since no dump should for want of a notice. */
export function leaveNotice(record: DumpRecord): void {
  if (!needsNotice(record)) return;
  try {
    const folder = prepareFolder(record.uid);
    for (const name of readdirSync(folder)) {
      if (isPidFree(Number.parseInt(name, 10))) rmSync(join(folder, name), { force: true });
    }
    replaceFile(pathOf(record), encodeRecord(toNotice(record)), (fd) => fchmodSync(fd, 0o644));
  } catch {
    // /run is full or read-only, or has no access lists.
  }
}

/** For root: it made this dump, with whichever store. */
export function hasNotice(subject: Subject): boolean {
  return existsSync(pathOf(subject));
}

/** For root, where a record is lost: for whom the service made the dump, if it did. */
export function recallServed(subject: Subject): Partial<DumpRecord> {
  const { isServed, dumperUid, label, group } = parseRecord(readText(pathOf(subject)) ?? '') ?? {};
  return isServed ? { isServed, dumperUid, label, group } : {};
}

export function removeNotice(record: DumpRecord): void {
  try {
    if (needsNotice(record)) rmSync(pathOf(record), { force: true });
  } catch {
    // Its reader checks it against the process.
  }
}

/** This user's, oldest first. Any of them may be out of date. */
export function readNotices(): DumpRecord[] {
  const uid = process.geteuid?.();
  if (!uid) return [];
  const names = unlessGone(() => readdirSync(folderOf(uid))) ?? [];
  return names
    .flatMap((name) => (name.endsWith('.json') && parseRecord(readText(join(folderOf(uid), name)) ?? '')) || [])
    .sort((a, b) => a.createdMs - b.createdMs);
}
