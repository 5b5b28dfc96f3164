import { closeSync, constants, existsSync, fstatSync, lstatSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, isAbsolute, join } from 'node:path';
import { errorCode, Failure } from '../errors.ts';
import type { ImageHeader } from '../image/format.ts';
import { readText, unlessGone } from '../proc/read.ts';
import { warnOnceOf } from '../sys/warnings.ts';
import { listSome } from '../text/names.ts';
import { keepFromAgeing, STICKY } from './ageing.ts';
import { Folder, isTrustedOwner } from './folder.ts';
import { isOnLocalDisk } from './layers.ts';
import { storePath } from './location.ts';
import { lockOutWriters } from './lock.ts';
import { leaveNotice, removeNotice } from './notices.ts';
import { type DumpRecord, encodeRecord, parseRecord } from './record.ts';
import { removeFile, removeQuickly } from './remove.ts';
import { replaceFile } from './replace-file.ts';

export { storePath };

const MAX_RECORD_BYTES = 1024 * 1024;
const RECORD = /^[0-9a-f]{32}\.json$/;
const TEMPORARY_RECORD = /^[0-9a-f]{32}(\.json\.\w*)?\.new$/;
const WRITABLE_BY_OTHERS = 0o022;

/** As of the last listing, which every record has come from. A removal then needs no listing of its own. */
let temporaries: readonly string[] = [];

/**
 * Names the store's folder and this machine, where the folder is on a disk that only one kernel at a time can mount.
 * A copy of the folder has another name.
 */
export function identifyLocalStore(): string | undefined {
  const path = storePath();
  const stats = isOnLocalDisk(path) ? unlessGone(() => statSync(path)) : undefined;
  // The id of a machine is not to be passed around, and a part of it tells machines apart as well.
  const machine = readText('/etc/machine-id')?.trim().slice(0, 8) ?? '';
  return stats && `${machine}:${stats.ino}:${stats.birthtimeMs}`;
}

/** `740-sendmail-ID.dump` */
export function imageName({ pid, name, id }: Pick<DumpRecord, 'pid' | 'name' | 'id'>): string {
  return `${pid}-${name.replace(/[^\w.+-]/g, '_')}-${id}.dump`;
}

/** The id in a name that dumptop chose. */
export function idOfImage(name: string): string | undefined {
  return /-([0-9a-f]{32})\.dump$/.exec(name)?.[1];
}

/**
 * The id in a file's name outranks what a record says of the place, so that no record leads to another dump's image.
 * `namedFiles` are the last parts of the paths that users have named, which may lie in the store's folder too.
 */
function locate(record: DumpRecord, ownImage: string | undefined, namedFiles: ReadonlySet<string>): DumpRecord {
  const { place, path = '' } = record;
  if (place === 'file' && isAbsolute(path)) return record;
  if (ownImage) return { ...record, place: 'store', path: ownImage };
  if (isAbsolute(path)) return { ...record, place: 'file' };
  const isPlausible = /^[^/\0]+\.dump$/.test(path) && !idOfImage(path) && !namedFiles.has(path);
  return place !== 'store' || isPlausible ? record : { ...record, path: imageName(record) };
}

function describeDamaged(paths: readonly string[]): string {
  const subject = paths.length > 1 ? `the records ${listSome(paths)} are` : `the record ${paths[0]} is`;
  return `${subject} damaged, and passed over; an image in the store is still found, and any other can be named with -i`;
}

/** The folder of images and records. Only this user's own files in it are believed. */
export class Store implements Disposable {
  private constructor(readonly folder: Folder) {
    const { uid, mode } = folder.stat();
    if (isTrustedOwner(uid) && (!(mode & WRITABLE_BY_OTHERS) || mode & STICKY)) return;
    folder[Symbol.dispose]();
    throw new Failure(
      'permission',
      `another user can change the store, ${folder.path}`,
      'Make it your own with mode 0700, or set DUMPTOP_DIR to another folder.',
    );
  }

  static create(): Store {
    return new Store(new Folder(storePath(), { create: true }));
  }

  /** Undefined while nothing has been dumped yet. */
  static open(): Store | undefined {
    try {
      return new Store(new Folder(storePath()));
    } catch (error) {
      if (errorCode(error) === 'ENOENT') return undefined;
      throw error;
    }
  }

  names(): string[] {
    const names = readdirSync(this.folder.at(''));
    temporaries = names.filter((name) => TEMPORARY_RECORD.test(name));
    return names;
  }

  /** A descriptor, if this is a plain file that only this user could have written. */
  openOwn(name: string): number | undefined {
    let fd: number;
    try {
      fd = this.folder.open(name, constants.O_RDONLY);
    } catch {
      return undefined;
    }
    const stats = fstatSync(fd);
    if (stats.isFile() && stats.uid === process.geteuid?.() && !(stats.mode & WRITABLE_BY_OTHERS)) return fd;
    closeSync(fd);
    return undefined;
  }

  /** It warns of those that are this user's and can't be used. */
  records(): DumpRecord[] {
    const names = this.names();
    const images = new Map(names.map((name) => [idOfImage(name), name]));
    const present = new Set(names);
    const damaged: string[] = [];
    const records = names.flatMap((name) => {
      const record = RECORD.test(name) ? this.readRecord(name) : undefined;
      if (!record && RECORD.test(name) && this.isOwn(name)) damaged.push(join(this.folder.path, name));
      return record ?? [];
    });
    warnOnceOf(damaged, describeDamaged);
    const namedFiles = new Set(records.flatMap(({ path = '' }) => (isAbsolute(path) ? basename(path) : [])));
    return records.map((record) => {
      const { id, path = '' } = record;
      return locate(record, present.has(path) && idOfImage(path) === id ? path : images.get(id), namedFiles);
    });
  }

  hasRecord(id: string | undefined): boolean {
    return existsSync(this.folder.at(`${id}.json`));
  }

  /** Whether the record or its image is in the store. */
  hasAnyOf({ id, place, path = '' }: DumpRecord): boolean {
    return this.hasRecord(id) || (place === 'store' && existsSync(this.folder.at(path)));
  }

  recordPath(id: string): string {
    return join(this.folder.path, `${id}.json`);
  }

  /** Of a record's image, if that is in the store and has a header that can be read. */
  async headerOf({ place, path }: Pick<DumpRecord, 'place' | 'path'>): Promise<ImageHeader | undefined> {
    const fd = place === 'store' && path ? this.openOwn(path) : undefined;
    if (fd === undefined) return undefined;
    try {
      return await (await import('./read-header.ts')).readHeader(join(this.folder.path, path ?? ''), fd);
    } finally {
      closeSync(fd);
    }
  }

  write(record: DumpRecord): void {
    // First, since it stands in for a record that the store has no room for.
    leaveNotice(record);
    replaceFile(this.folder.at(`${record.id}.json`), encodeRecord(record), keepFromAgeing);
  }

  /** Removes a record, and its image if that is the store's. Only operations/removal.ts knows when that is safe. */
  remove(record: DumpRecord): void {
    const { id, place, path } = record;
    removeNotice(record);
    if (place === 'store' && path) removeQuickly(this.folder.at(path));
    const own = temporaries.filter((name) => name.startsWith(id));
    for (const name of [...own, `${id}.json`]) removeFile(this.folder.at(name));
  }

  /** Removes the temporary files and empty images of dumps that were killed. A dump that is under way has its image locked. */
  sweep(): void {
    for (const name of this.names()) {
      const fd = TEMPORARY_RECORD.test(name) || idOfImage(name) ? this.openOwn(name) : undefined;
      if (fd === undefined) continue;
      const isLeftover =
        name.endsWith('.new') || (!this.hasRecord(idOfImage(name)) && lockOutWriters(fd) && fstatSync(fd).size === 0);
      if (isLeftover) removeFile(this.folder.at(name));
      closeSync(fd);
    }
  }

  pathOf({ place, path }: DumpRecord): string | undefined {
    return place === 'store' && path ? join(this.folder.path, path) : path;
  }

  /** By its file's name. Undefined if it is missing or can't be used. */
  readRecord(name: string): DumpRecord | undefined {
    const fd = this.openOwn(name);
    if (fd === undefined) return undefined;
    try {
      const record = fstatSync(fd).size <= MAX_RECORD_BYTES ? parseRecord(readFileSync(fd, 'utf8')) : undefined;
      return name === `${record?.id}.json` ? record : undefined;
    } finally {
      closeSync(fd);
    }
  }

  private isOwn(name: string): boolean {
    return lstatSync(this.folder.at(name), { throwIfNoEntry: false })?.uid === process.geteuid?.();
  }

  [Symbol.dispose](): void {
    this.folder[Symbol.dispose]();
  }
}
