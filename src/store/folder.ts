import {
  closeSync,
  constants,
  fstatSync,
  fsync,
  lstatSync,
  mkdirSync,
  openSync,
  readlinkSync,
  type Stats,
} from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { promisify } from 'node:util';
import { errorCode, Failure, toFailure } from '../errors.ts';
import { unlessGone } from '../proc/read.ts';

export const MAX_LINKS = 40;
const O_PATH = 0o10000000;

export function isTrustedOwner(uid: number): boolean {
  return uid === 0 || uid === process.geteuid?.();
}

/** Like realpath, but refuses a link that another user made. With `create`, it makes missing folders, mode 0700. */
export function resolveTrusted(path: string, { create = false } = {}): string {
  const pending = (isAbsolute(path) ? path : `${process.cwd()}/${path}`).split('/');
  let resolved = '/';
  for (let links = 0; pending.length > 0; ) {
    const next = join(resolved, pending.shift() ?? '');
    if (create && !lstatSync(next, { throwIfNoEntry: false })) makeFolder(next);
    const stats = lstatSync(next);
    if (!stats.isSymbolicLink()) {
      resolved = next;
      continue;
    }
    if (!isTrustedOwner(stats.uid)) throw new Failure('permission', `${next} is a link made by another user`);
    if (++links > MAX_LINKS) throw new Failure('failed', `${path}: too many levels of links`);
    const target = readlinkSync(next);
    if (isAbsolute(target)) resolved = '/';
    pending.unshift(...target.split('/'));
  }
  return resolved;
}

function makeFolder(path: string): void {
  try {
    mkdirSync(path, 0o700);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  }
}

/** An open folder. Files are reached through its descriptor, so nobody can swap a link into the path meanwhile. */
export class Folder implements Disposable {
  readonly path: string;
  private readonly fd: number;

  constructor(path: string, options?: { create: boolean }) {
    this.path = resolveTrusted(path, options);
    this.fd = openSync(this.path, O_PATH | constants.O_DIRECTORY);
    if (readlinkSync(this.at('')) !== this.path) {
      closeSync(this.fd);
      throw new Failure('permission', `${path} changed while it was being opened`);
    }
  }

  /** A path to give the system, not the user. */
  at(name: string): string {
    return join(`/proc/self/fd/${this.fd}`, name);
  }

  stat(): Stats {
    return fstatSync(this.fd);
  }

  /** Follows no link, and doesn't wait on a FIFO. */
  open(name: string, flags: number): number {
    try {
      return openSync(this.at(name), flags | constants.O_NOFOLLOW | constants.O_NONBLOCK, 0o600);
    } catch (error) {
      throw Object.assign(toFailure(error, join(this.path, name)), { code: errorCode(error) });
    }
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
  }
}

/** Opens a file for reading through trusted links only. */
export function openTrusted(path: string): number {
  const real = resolveTrusted(path);
  using folder = new Folder(dirname(real));
  return folder.open(basename(real), constants.O_RDONLY);
}

/** Makes a folder's entries durable, where its file system and its mode allow that. */
export async function syncFolder(path: string): Promise<void> {
  const fd = unlessGone(() => openSync(path, constants.O_RDONLY | constants.O_DIRECTORY));
  if (fd === undefined) return;
  try {
    await promisify(fsync)(fd);
  } catch (error) {
    if (!/^(EINVAL|ENOTSUP|ENOSYS)$/.test(errorCode(error) ?? '')) throw error;
  } finally {
    closeSync(fd);
  }
}
