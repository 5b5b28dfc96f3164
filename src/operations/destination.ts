// Turning `--output` and `--pipe` into files that are safe to write an image to.
import { fstatSync, lstatSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { Failure, toFailure } from '../errors.ts';
import { unlessGone } from '../proc/read.ts';
import { Folder } from '../store/folder.ts';
import { createImageFile, type ImageFile, inheritImageFile } from '../store/image-file.ts';
import { inheritedFd, peekHeader } from '../store/inlet.ts';
import type { DumpRecord } from '../store/record.ts';
import { Store } from '../store/store.ts';
import { listDumps, stateOf } from './images.ts';

export interface Placement {
  /** A file, a folder or `-`. */
  readonly output?: string;
  readonly pipe?: string;
  readonly force: boolean;
}

export interface Destination extends Disposable {
  readonly place: DumpRecord['place'];
  readonly file?: ImageFile;
  /** A pipe or a socket that gets the image as well. */
  readonly streamFd?: number;
}

export function isFolder(output: string): boolean {
  return output.endsWith('/') || (output !== '-' && unlessGone(() => statSync(output).isDirectory()) === true);
}

async function clearWay(folder: Folder, name: string, force: boolean): Promise<void> {
  const path = join(folder.path, name);
  const existing = lstatSync(folder.at(name), { throwIfNoEntry: false });
  if (!existing) return;
  if (!existing.isFile())
    throw new Failure('usage', `${path} is not a regular file`, 'Name a new file, or use --pipe.');
  const header = await peekHeader(path);
  const recorded = (await listDumps({ scan: false }).catch(() => [])).filter((dump) => dump.path === path);
  // Only a record can speak for an image that is encrypted, or not yet written.
  const isNeeded =
    recorded.some(({ state }) => state === 'writing' || (state === 'dumped' && !header)) ||
    (header !== undefined && stateOf(header) === 'dumped');
  if (isNeeded)
    throw new Failure('refused', `${path} is the image of a process that is still dumped`, 'Name another file.');
  if (!force) throw new Failure('refused', `${path} exists`, 'Name another file, or add --force to replace it.');
  rmSync(folder.at(name));
}

function inFolder(place: DumpRecord['place'], folder: Folder, name: string): Destination {
  try {
    const file = createImageFile(folder, name);
    const dispose = (): void => {
      file.close();
      folder[Symbol.dispose]();
    };
    return { place, file, [Symbol.dispose]: dispose };
  } catch (error) {
    folder[Symbol.dispose]();
    throw error;
  }
}

/**
 * Nothing tells the writer of a pipe whether its reader stored the image, so a spare copy goes to the store.
 * `--pipe` needs none, because it sees the command's exit code.
 */
function toDescriptor(fd: number, name: string, force: boolean): Destination {
  const file = inheritImageFile(fd);
  if (file) return { place: 'file', file, [Symbol.dispose]() {} };
  const stats = fstatSync(fd);
  if (!stats.isFIFO() && !stats.isSocket()) {
    throw new Failure(
      'usage',
      'the image would go to a terminal, a device or a deleted file',
      'Redirect it to a file.',
    );
  }
  if (force) return { place: 'pipe', streamFd: fd, [Symbol.dispose]() {} };
  return { ...inFolder('store', Store.create().folder, name), streamFd: fd };
}

async function checkCommandIsFree(command: string): Promise<void> {
  const dumps = await listDumps({ scan: false }).catch(() => []);
  const user = dumps.find((dump) => dump.command === command && dump.place === 'pipe' && dump.state === 'dumped');
  if (!user || command.includes('DUMPTOP_PID')) return;
  throw new Failure(
    'refused',
    `the same command took the image of ${user.pid}, which is still dumped, and might overwrite it`,
    'Put $DUMPTOP_PID in the name that the command writes to, or add --force.',
  );
}

/** `name` is for a file that the user has not named. */
export async function openDestination({ output, pipe, force }: Placement, name: string): Promise<Destination> {
  if (output === undefined && pipe === undefined) return inFolder('store', Store.create().folder, name);
  if (output === undefined) {
    if (!force) await checkCommandIsFree(pipe ?? '');
    return { place: 'pipe', [Symbol.dispose]() {} };
  }
  const fd = inheritedFd(output, 1);
  if (fd !== undefined) return toDescriptor(fd, name, force);
  const [folderPath, fileName] = isFolder(output) ? [output, name] : [dirname(output), basename(output)];
  let folder: Folder;
  try {
    folder = new Folder(folderPath);
  } catch (error) {
    throw toFailure(error, folderPath);
  }
  await clearWay(folder, fileName, force).catch((error) => {
    folder[Symbol.dispose]();
    throw error;
  });
  return inFolder('file', folder, fileName);
}
