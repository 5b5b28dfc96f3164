import { closeSync, fchmodSync, lstatSync, openSync, readlinkSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { Failure } from '../errors.ts';
import { isTrustedOwner, MAX_LINKS, resolveTrusted } from './folder.ts';

/** Where the user's own links lead, whether or not a file is there yet. Another user's link is not followed. */
function followOwnLinks(path: string): string {
  let file = path;
  for (let links = 0; links <= MAX_LINKS; links++) {
    const stats = lstatSync(file, { throwIfNoEntry: false });
    if (!stats?.isSymbolicLink() || !isTrustedOwner(stats.uid)) return file;
    const target = readlinkSync(file);
    const next = isAbsolute(target) ? target : `${dirname(file)}/${target}`;
    file = join(resolveTrusted(dirname(next)), basename(next));
  }
  throw new Failure('failed', `${path}: too many levels of links`);
}

/**
 * Gives a file new contents in one step, so that no reader sees a part. It keeps its mode, and the user's links to it.
 * A kill can leave a temporary file beside it, `NAME.RANDOM.new`. `prepare` gets that before it takes the name.
 */
export function replaceFile(path: string, text: string, prepare?: (fd: number) => void): void {
  const file = followOwnLinks(path);
  const found = lstatSync(file, { throwIfNoEntry: false });
  const old = found?.isSymbolicLink() ? undefined : found;
  // As root, a link to /dev/null must not cost the machine its /dev/null, nor a user their file.
  if (old && (!old.isFile() || old.uid !== process.geteuid?.())) {
    throw new Failure('refused', `${file} is not a regular file of yours`);
  }
  // A rename would part it from its other names.
  if (old && old.nlink > 1) {
    writeFileSync(file, text);
    return;
  }
  const temporary = `${file}.${Math.random().toString(16).slice(2)}.new`;
  const fd = openSync(temporary, 'wx', 0o600);
  try {
    if (old) fchmodSync(fd, old.mode & 0o777);
    prepare?.(fd);
    writeFileSync(fd, text);
    renameSync(temporary, file);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  } finally {
    closeSync(fd);
  }
}
