// Reading a watcher's file only if nobody else can have written it, and nobody is still writing it.
import { constants, type Stats } from 'node:fs';
import { type FileHandle, lstat, open, readlink, statfs } from 'node:fs/promises';
import { constants as os } from 'node:os';
import { join } from 'node:path';
import { errorCode, Failure } from '../../errors.ts';
import { isTrustedOwner } from '../../store/folder.ts';
import { fcntl } from '../../sys/libc.ts';

const MAX_BYTES = 128 * 1024;
const MAX_LINKS = 40;
const [F_SETSIG, F_SETLEASE, F_RDLCK, F_UNLCK] = [10, 1024, 0, 2];
const STICKY = 0o1000;
/** NFS, CIFS and SMB2 refuse a lease that their server has not granted, also where there is no writer. */
const REMOTE_TYPES = [0x6969, 0xff534d42, 0xfe534d42];

export class BeingWritten extends Failure {
  constructor() {
    super('refused', 'a program has it open for writing');
  }
}

function checkWriters(path: string, stats: Stats): void {
  const why = 'The file can name commands that the watcher runs.';
  if (!isTrustedOwner(stats.uid))
    throw new Failure(
      'permission',
      `${path} belongs to another user (uid ${stats.uid})`,
      `${why} Mend that with chown.`,
    );
  if (stats.isSymbolicLink() || (stats.isDirectory() && stats.mode & STICKY)) return;
  // Many systems give each user a group of the same number, and let it write whatever the user makes.
  const isOwnGroup = stats.uid !== 0 && stats.gid === stats.uid && stats.gid === process.getegid?.();
  if (stats.mode & (isOwnGroup ? 0o002 : 0o022))
    throw new Failure('permission', `others can write to ${path}`, `${why} Mend that with chmod go-w.`);
}

/** Whoever can change a folder or a link on the way can put another file in its place. Returns the real path. */
async function checkWayTo(path: string): Promise<string> {
  const parts = ['.', ...path.split('/')];
  let [reached, links] = ['/', 0];
  for (let part = parts.shift(); part !== undefined; part = parts.shift()) {
    const next = join(reached, part);
    const stats = await lstat(next);
    if (!stats.isSymbolicLink() && parts.length === 0 && !stats.isFile())
      throw new Failure('usage', 'it is not a regular file');
    checkWriters(next, stats);
    if (!stats.isSymbolicLink()) reached = next;
    else if (++links > MAX_LINKS) throw new Failure('usage', 'its links lead in a ring');
    else {
      const target = await readlink(next);
      parts.unshift(...target.split('/'));
      if (target.startsWith('/')) reached = '/';
    }
  }
  return reached;
}

/** The kernel refuses a read lease while any process has the file open for writing. Only its owner may ask for one. */
function hasWriter({ fd }: FileHandle): boolean {
  try {
    // A writer that comes during the lease would be announced by SIGIO, which kills. This signal is ignored.
    fcntl(fd, F_SETSIG, os.signals.SIGURG);
    fcntl(fd, F_SETLEASE, F_RDLCK);
    fcntl(fd, F_SETLEASE, F_UNLCK);
    return false;
  } catch (error) {
    return errorCode(error) === 'EAGAIN';
  }
}

/** It differs once the file has been changed or replaced. */
export const versionOf = ({ dev, ino, size, mtimeMs, ctimeMs }: Stats): string =>
  [dev, ino, size, mtimeMs, ctimeMs].join();

/** By its byte-order mark, which is dropped. */
function decode(bytes: Buffer): string {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
}

/** `path` is absolute. */
export async function readConfigFile(path: string): Promise<{ text: string; version: string }> {
  const realPath = await checkWayTo(path);
  const file = await open(realPath, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW);
  try {
    const stats = await file.stat();
    checkWriters(realPath, stats);
    if (stats.size > MAX_BYTES) throw new Failure('usage', `it is larger than ${MAX_BYTES / 1024} KiB`);
    const bytes = await file.readFile();
    const isLocal = !REMOTE_TYPES.includes((await statfs(realPath)).type >>> 0);
    const version = versionOf(stats);
    if ((isLocal && hasWriter(file)) || versionOf(await file.stat()) !== version) throw new BeingWritten();
    return { text: decode(bytes), version };
  } finally {
    await file.close();
  }
}
