// Whether an image will be compressed, whether it fits, and taking the room for it.
import { dirname } from 'node:path';
import { hasPlan } from '../../engine/engine.ts';
import { ProcessMemory } from '../../engine/memory.ts';
import { pagesOf } from '../../engine/pages.ts';
import { liveThreadOf, readPlan } from '../../engine/plan.ts';
import { errorCode, Failure, toFailure } from '../../errors.ts';
import { HUGE_PAGE_BYTES } from '../../proc/page.ts';
import type { ImageFile } from '../../store/image-file.ts';
import { isOnLocalDisk } from '../../store/layers.ts';
import { reserveBlocks } from '../../sys/holes.ts';
import { formatBytes } from '../../text/sizes.ts';
import {
  type Compression,
  chooseCompression,
  type Estimate,
  estimateImage,
  probeDisk,
  SMALL_IMAGE_BYTES,
} from './compression.ts';
import type { Destination } from './destination.ts';
import type { DumpOptions } from './options.ts';
import { type ImagePlan, memoryBytesOf } from './plan.ts';

/** From the larger of the image's parts. */
async function estimate(
  { hold, shared, target }: ImagePlan,
  options: DumpOptions,
  maxBytes: number,
): Promise<Estimate> {
  const tid = liveThreadOf(target);
  using memory = new ProcessMemory(tid);
  const own = pagesOf(hasPlan(hold) ? hold.plan : readPlan(tid, options), target.pid, memory);
  return await estimateImage(shared && shared.pages.saveBytes > own.saveBytes ? shared.pages : own, maxBytes);
}

function inMemory(file: ImageFile): Failure {
  return new Failure(
    'refused',
    `${dirname(file.path)} is ${file.room.memoryKind}, so an image there stays in memory and frees nothing`,
    'Choose another place with --output, or add --force.',
  );
}

function noRoom(
  { path, room }: ImageFile,
  neededBytes: number,
  { hold }: ImagePlan,
  { streamFd }: Destination,
): Failure {
  const cause = `${dirname(path)} has ${formatBytes(room.freeBytes)} free and the image needs ${formatBytes(neededBytes)}`;
  if (streamFd !== undefined)
    return new Failure(
      'no-room',
      cause,
      'An image sent down a pipe has a spare copy there. Use --pipe, which needs none.',
    );
  const remedy = hold.from
    ? 'Take less with --free.'
    : 'Choose another place with --output. To take only a part, add --free SIZE.';
  return new Failure('no-room', cause, remedy);
}

/** A file system that can't reserve is written to all the same. Returns false if it is full. */
function reserve({ fd, path, room, isInherited }: ImageFile, from: number, bytes: number): boolean {
  if (isInherited || room.isInMemory || !isOnLocalDisk(path)) return true;
  try {
    reserveBlocks(fd, from, from + Math.ceil(bytes));
    return true;
  } catch (error) {
    if (errorCode(error) === 'EDQUOT') throw toFailure(error, dirname(path));
    return errorCode(error) !== 'ENOSPC';
  }
}

/** For a GPU job, of which only the size is known before its GPU is emptied. */
export function checkRoomAhead(file: ImageFile, maxBytes: number, { force, pipe }: DumpOptions): void {
  if (force) return;
  if (file.room.isInMemory) throw inMemory(file);
  if (pipe !== undefined || maxBytes <= file.room.freeBytes) return;
  throw new Failure(
    'no-room',
    `${dirname(file.path)} has ${formatBytes(file.room.freeBytes)} free and the image may need ${formatBytes(maxBytes)}`,
    'Choose another place with --output. If the image will be smaller, add --force.',
  );
}

export async function takeRoom(plan: ImagePlan, destination: Destination, options: DumpOptions): Promise<Compression> {
  const { hold, shared, bytes } = plan;
  const { file, streamFd } = destination;
  const { pipe, force } = options;
  const compress = hold.from ? (hold.from.isCompressed ? 'zstd' : 'none') : options.compress;
  const chosen = compress === 'auto' ? 'none' : compress;
  if (!file) return chosen;
  if (file.room.isInMemory && !force && !hold.from) throw inMemory(file);
  if (pipe !== undefined) return chosen;
  const wholeBytes = hold.maxImageBytes + (shared?.maxPartBytes ?? 0);
  // A segment ends at the edge of a huge page.
  const maxBytes = wholeBytes - Math.max(0, memoryBytesOf(plan) - bytes - (bytes && HUGE_PAGE_BYTES));
  // Whoever reads a stream expects the plain image, unless they asked otherwise.
  const isAuto = compress === 'auto' && streamFd === undefined && !file.isInherited;
  let compression = chosen;
  let neededBytes = maxBytes;
  if (maxBytes > file.room.freeBytes || ((isAuto || chosen === 'zstd') && maxBytes >= SMALL_IMAGE_BYTES)) {
    const whole = await estimate(plan, options, wholeBytes);
    const share = maxBytes / wholeBytes;
    const part = { ...whole, plainBytes: share * whole.plainBytes, zstdBytes: share * whole.zstdBytes };
    if (isAuto) compression = chooseCompression(part, file.room.freeBytes, () => probeDisk(file.fd));
    neededBytes = compression === 'zstd' ? part.zstdBytes : part.plainBytes;
  }
  if (neededBytes > file.room.freeBytes || !reserve(file, hold.from?.fileBytes ?? 0, neededBytes))
    throw noRoom(file, neededBytes, plan, destination);
  return compression;
}
