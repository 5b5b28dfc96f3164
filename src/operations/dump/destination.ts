// Turning `--output` and `--pipe` into files that are safe to write an image to.
import { closeSync, constants, fstatSync, ftruncateSync, lstatSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { cannotAddTo } from '../../engine/engine.ts';
import { Failure, toFailure } from '../../errors.ts';
import type { ImageHeader } from '../../image/format.ts';
import { readMachine } from '../../proc/machine.ts';
import { unlessGone } from '../../proc/read.ts';
import { type DumpState, isFromBeforeThisBoot, isUnneeded, stateOf } from '../../processes/dump-state.ts';
import { type Dump, listRecorded } from '../../processes/dumps.ts';
import { Folder } from '../../store/folder.ts';
import { createImageFile, type ImageFile, inheritImageFile, reopenImageFile } from '../../store/image-file.ts';
import { inheritedFd, peekHeader } from '../../store/inlet.ts';
import { isOnLocalDisk } from '../../store/layers.ts';
import { hasWriter } from '../../store/lock.ts';
import type { Checkpoint, DumpRecord } from '../../store/record.ts';
import { Store } from '../../store/store.ts';
import { type Follower, matchesCheckpoint, stampOf } from '../../store/verify-checkpoint.ts';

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

/** `free` if no process can be waiting for the file at `path`. */
async function findUse(path: string, fd: number, pid: number): Promise<'free' | 'needed' | 'foreign'> {
  if (hasWriter(fd)) return 'needed';
  const header = await peekHeader(path);
  const dumps = await listRecorded().catch(() => []);
  // Only a record can speak for an image that is encrypted, or not yet written.
  const known: Array<Pick<Dump, 'pid' | 'state'>> = dumps.filter(
    (dump) => dump.id === header?.id || (dump.path === path && (!header || dump.state === 'writing')),
  );
  if (header) {
    const recorded = dumps.find(({ id }) => id === header.id);
    const state = recorded ? stateOf({ ...header, localStore: recorded.localStore }) : stateOfFile(header, path);
    known.push({ pid: header.pid, state });
  }
  const users = known.filter((dump) => mayNeedImage(dump, pid));
  if (users.length === 0) return 'free';
  return users.every(({ state }) => state === 'foreign') ? 'foreign' : 'needed';
}

/** For an image that has no record here. The file's own disk stands in for the store's. */
function stateOfFile(header: ImageHeader, path: string): DumpState {
  const here = readMachine();
  const state = stateOf(header, here);
  const isLeftover = header.host === here.host && isFromBeforeThisBoot(header, here) && isOnLocalDisk(path);
  return state === 'foreign' && isLeftover ? 'orphaned' : state;
}

async function clearWay(folder: Folder, name: string, pid: number, force: boolean): Promise<void> {
  const path = join(folder.path, name);
  const existing = lstatSync(folder.at(name), { throwIfNoEntry: false });
  if (!existing) return;
  if (!existing.isFile())
    throw new Failure('usage', `${path} is not a regular file`, 'Name a new file, or use --pipe.');
  const removeIt = 'Name another file, or remove this one yourself if no process waits for it.';
  let fd: number | undefined;
  let use: Awaited<ReturnType<typeof findUse>>;
  try {
    fd = folder.open(name, constants.O_RDONLY);
    use = await findUse(path, fd, pid);
  } catch (error) {
    throw new Failure('refused', `${path} exists, and may be an image (${toFailure(error).message})`, removeIt);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  if (use === 'needed')
    throw new Failure('refused', `${path} is the image of a process that is still dumped`, 'Name another file.');
  if (use === 'foreign')
    throw new Failure(
      'refused',
      `${path} is an image that a process on another machine or in a container may need`,
      removeIt,
    );
  if (!force) throw new Failure('refused', `${path} exists`, 'Name another file, or add --force to replace it.');
  const { ino, ctimeMs } = lstatSync(folder.at(name));
  if (ino !== existing.ino || ctimeMs !== existing.ctimeMs)
    throw new Failure('refused', `${path} is being changed`, removeIt);
  rmSync(folder.at(name));
}

function inFolder(place: DumpRecord['place'], folder: Folder, name: string, open = createImageFile): Destination {
  try {
    const file = open(folder, name);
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
  if (file) return { place: 'file', file, [Symbol.dispose]: () => file.close() };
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

async function checkCommandIsFree(command: string, pid: number): Promise<void> {
  const dumps = await listRecorded((record) => record.command === command).catch(() => []);
  const isByPid = command.includes('DUMPTOP_PID');
  const user = dumps.find((dump) => dump.place === 'pipe' && mayNeedImage(dump, pid) && (!isByPid || dump.pid === pid));
  if (!user) return;
  const state = user.state === 'foreign' ? 'may still be dumped elsewhere' : 'is still dumped';
  throw new Failure(
    'refused',
    `the same command took the image of ${user.pid}, which ${state}, and might overwrite it`,
    `${isByPid ? 'Have the command write to another name' : 'Put $DUMPTOP_PID in the name that the command writes to'}, or add --force.`,
  );
}

/** The process in hand is held for a new dump, which makes its earlier ones look as if they were under way. */
function mayNeedImage({ state, pid }: Pick<Dump, 'pid' | 'state'>, pidInHand: number): boolean {
  return !isUnneeded(state) && !(state === 'writing' && pid === pidInHand);
}

/** `name` is for a file that the user has not named. */
export async function openDestination(
  { output, pipe, force }: Placement,
  pid: number,
  name: string,
): Promise<Destination> {
  if (output === undefined && pipe === undefined) return inFolder('store', Store.create().folder, name);
  if (output === undefined) {
    if (!force) await checkCommandIsFree(pipe ?? '', pid);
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
  await clearWay(folder, fileName, pid, force).catch((error) => {
    folder[Symbol.dispose]();
    throw error;
  });
  return inFolder('file', folder, fileName);
}

/** The image of a partly dumped process, verified and then cut back to where its process says that it stands. */
export async function reopenDestination(
  record: DumpRecord,
  path: string,
  from: Checkpoint,
  follower: Follower,
): Promise<Destination> {
  const destination = inFolder(record.place, new Folder(dirname(path)), basename(path), reopenImageFile);
  try {
    const { fd } = destination.file as ImageFile;
    const stats = fstatSync(fd);
    const isOwn = stats.isFile() && stats.uid === process.geteuid?.();
    if (!isOwn || stats.size < from.fileBytes || (await peekHeader(path, fd))?.id !== record.id)
      throw cannotAddTo(`${path} is no longer its image`);
    const isUntouched = record.stamp !== undefined && record.stamp === stampOf(fd, from);
    if (!isUntouched && !(await matchesCheckpoint({ fd, path }, record.id, from, follower)))
      throw cannotAddTo(`${path}, or its record, has been altered since`);
    ftruncateSync(fd, from.fileBytes);
    return destination;
  } catch (error) {
    destination[Symbol.dispose]();
    throw error;
  }
}
