// Evidence that a partial image is as its dump left it, before anything is cut off it or added to it.
import { closeSync, fstatSync, openSync } from 'node:fs';
import { Failure } from '../errors.ts';
import { crc32 } from '../image/crc.ts';
import { decompress, type Layer } from '../image/decompress.ts';
import { decodeEnd } from '../image/end.ts';
import { IMAGE_PAGE_BYTES } from '../image/format.ts';
import { type PageRecord, verifyImage } from '../image/reader.ts';
import { RecordChain } from '../image/record.ts';
import { type ByteSource, type Chunks, sourceOf } from '../image/streams.ts';
import { fileChunks } from './file-chunks.ts';
import type { Checkpoint } from './record.ts';

/** A large image takes minutes, and whoever waits must hear that the work goes on. */
export interface Follower {
  readonly signal: AbortSignal;
  advance(bytes: number): void;
}

/**
 * It differs after any change to the file, since no program can set a ctime, or to the checkpoint. Undefined where the
 * file system's clock is too coarse to show that.
 */
export function stampOf(fd: number, checkpoint: Checkpoint): number | undefined {
  const { dev, ino, size, mtimeNs, ctimeNs } = fstatSync(fd, { bigint: true });
  if (ctimeNs % 1_000_000n === 0n) return undefined;
  return crc32(Buffer.from([dev, ino, size, mtimeNs, ctimeNs, ...Object.entries(checkpoint).sort()].join()));
}

/** The bytes up to the checkpoint must be the whole of what the process needs, and end where a record can follow. */
async function matchesStart(chunks: Chunks, checkpoint: Checkpoint, follower: Follower): Promise<boolean> {
  const layers: Layer[] = [];
  await using source = sourceOf(decompress(chunks, layers, follower.signal));
  let lastAddress = -1;
  const onPages = ({ runs, data }: PageRecord): void => {
    follower.advance(data.length);
    for (const { address, pages } of runs) lastAddress = address + (pages - 1) * IMAGE_PAGE_BYTES;
  };
  const { totals } = await verifyImage(source, undefined, onPages, { records: checkpoint.records });
  return (
    totals.digest === checkpoint.digest &&
    totals.pages === checkpoint.pages &&
    totals.bytes === checkpoint.bytes &&
    lastAddress < (checkpoint.address ?? Number.POSITIVE_INFINITY) &&
    layers.join() === (checkpoint.isCompressed ? 'zstd' : '') &&
    (await source.read(Buffer.alloc(1))) === 0
  );
}

/** Undefined unless an end record comes next. A dump that was killed leaves none. */
async function readRemainingBytes(source: ByteSource, id: string, checkpoint: Checkpoint): Promise<number | undefined> {
  const record = Buffer.alloc(IMAGE_PAGE_BYTES);
  try {
    await source.read(record);
    return new RecordChain(id, checkpoint).verify(record).tag === 'END.' ? decodeEnd(record).remainingBytes : undefined;
  } catch (error) {
    if (error instanceof Failure && error.kind === 'bad-image') return undefined;
    throw error;
  }
}

/** Reads the whole image. The caller has seen that the checkpoint's pages and digest are those that the process needs. */
export async function matchesCheckpoint(
  file: { readonly fd: number; readonly path: string },
  id: string,
  checkpoint: Checkpoint,
  follower: Follower,
): Promise<boolean> {
  const { fileBytes, remainingBytes } = checkpoint;
  const before = fstatSync(file.fd);
  if (fileBytes % IMAGE_PAGE_BYTES !== 0 || fileBytes > before.size) return false;
  const fd = openSync(`/proc/self/fd/${file.fd}`, 'r');
  try {
    if (!(await matchesStart(fileChunks(fd, file.path, 0, fileBytes), checkpoint, follower))) return false;
    await using rest = sourceOf(decompress(fileChunks(fd, file.path, fileBytes, fileBytes + IMAGE_PAGE_BYTES)));
    // An end with nothing left is that of a later segment, which held only zeros.
    const stated = (await readRemainingBytes(rest, id, checkpoint)) || remainingBytes;
    return stated === remainingBytes && fstatSync(fd).mtimeMs === before.mtimeMs;
  } catch (error) {
    if (error instanceof Failure && error.kind === 'bad-image') return false;
    throw error;
  } finally {
    closeSync(fd);
  }
}
