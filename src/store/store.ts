import { closeSync, constants, existsSync, fstatSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { errorCode, Failure } from '../errors.ts';
import { readText, unlessGone } from '../proc/read.ts';
import { Folder, isTrustedOwner } from './folder.ts';
import { isOnLocalDisk } from './layers.ts';
import { lockOutWriters } from './lock.ts';
import { type DumpRecord, encodeRecord, parseRecord } from './record.ts';
import { removeQuickly } from './remove.ts';
import { replaceFile } from './replace-file.ts';

const MAX_RECORD_BYTES = 1024 * 1024;
const RECORD_DRAFT = /^[0-9a-f]{32}(\.json\.\w*)?\.new$/;
const WRITABLE_BY_OTHERS = 0o022;
const STICKY = 0o1000;

export function storePath(env: NodeJS.ProcessEnv = process.env): string {
  if (env.DUMPTOP_DIR) return resolve(env.DUMPTOP_DIR);
  const state = env.XDG_STATE_HOME;
  // `sudo -E` hands root the caller's folder.
  if (state && isAbsolute(state) && isTrustedOwner(statSync(state, { throwIfNoEntry: false })?.uid ?? 0)) {
    return join(state, 'dumptop');
  }
  return process.geteuid?.() === 0 ? '/var/lib/dumptop' : join(homedir(), '.local/state/dumptop');
}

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
    return readdirSync(this.folder.at(''));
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

  records(): DumpRecord[] {
    return this.names().flatMap((name) => {
      const fd = /^[0-9a-f]{32}\.json$/.test(name) ? this.openOwn(name) : undefined;
      if (fd === undefined) return [];
      const record = fstatSync(fd).size <= MAX_RECORD_BYTES ? parseRecord(readFileSync(fd, 'utf8')) : undefined;
      closeSync(fd);
      return record && name === `${record.id}.json` ? [record] : [];
    });
  }

  write(record: DumpRecord): void {
    replaceFile(this.folder.at(`${record.id}.json`), encodeRecord(record));
  }

  /** Removes a record, and its image if that is the store's. Only operations/removal.ts knows when that is safe. */
  remove({ id, place, path }: DumpRecord): void {
    if (place === 'store' && path) removeQuickly(this.folder.at(path));
    const drafts = this.names().filter((name) => name.startsWith(id) && RECORD_DRAFT.test(name));
    for (const name of [...drafts, `${id}.json`]) rmSync(this.folder.at(name), { force: true });
  }

  /** Removes the drafts and empty images of dumps that were killed. A dump that is under way has its image locked. */
  sweep(): void {
    for (const name of this.names()) {
      const fd = RECORD_DRAFT.test(name) || /-[0-9a-f]{32}\.dump$/.test(name) ? this.openOwn(name) : undefined;
      if (fd === undefined) continue;
      const isLeftover =
        name.endsWith('.new') || (!this.hasRecord(name) && lockOutWriters(fd) && fstatSync(fd).size === 0);
      if (isLeftover) rmSync(this.folder.at(name), { force: true });
      closeSync(fd);
    }
  }

  pathOf({ place, path }: DumpRecord): string | undefined {
    return place === 'store' && path ? join(this.folder.path, path) : path;
  }

  private hasRecord(image: string): boolean {
    return existsSync(this.folder.at(image.replace(/^.*-(\w+)\.dump$/, '$1.json')));
  }

  [Symbol.dispose](): void {
    this.folder[Symbol.dispose]();
  }
}
