import type { Range } from '../areas/ranges.ts';
import { cutSegment } from '../areas/segments.ts';
import { Failure } from '../errors.ts';
import { IMAGE_PAGE_BYTES, type ImagePosition } from '../image/format.ts';
import type { ByteSink } from '../image/streams.ts';
import { ImageWriter } from '../image/writer.ts';
import { readMachine } from '../proc/machine.ts';
import type { Target } from '../proc/target.ts';
import { boundImageBytes, copyPages } from './copy-pages.ts';
import type { Observer, SegmentWriter } from './engine.ts';
import type { PageSource } from './pages.ts';

export function boundPartBytes(source: PageSource, engineData: Buffer): number {
  let tableBytes = engineData.length;
  for (const { name } of source.listAreas()) tableBytes += 40 + Buffer.byteLength(name);
  return boundImageBytes(tableBytes, source.saveBytes);
}

/** Starts a part of an image. Gives its writer, and the digest of its tables. */
export async function writeTables(
  dump: Target & { readonly id: string; readonly sharers?: readonly number[]; readonly gpuBytes?: number },
  source: PageSource,
  engineData: Buffer,
  sink: ByteSink,
): Promise<{ writer: ImageWriter; tablesDigest: number }> {
  const sizes = { maxPages: source.saveBytes / IMAGE_PAGE_BYTES, areaCount: source.sections.length };
  const writer = new ImageWriter(sink, {
    engine: 'ptrace',
    ...dump,
    ...readMachine(),
    createdMs: Date.now(),
    ...sizes,
  });
  return { writer, tablesDigest: await writer.writeTables(source.listAreas(), engineData) };
}

/** Counts a durable segment in the notes, and frees its addresses. */
type SegmentFreer = (position: ImagePosition, span: Range) => Promise<void>;

/** For pages from the address `from` on. */
export function writeInSegments(
  source: PageSource,
  writer: ImageWriter,
  observer: Observer,
  free: SegmentFreer,
  from = 0,
): SegmentWriter {
  let address = from;
  let remainingBytes = source.saveBytes;
  return async (bytes) => {
    const { span, saveBytes } = cutSegment(source.save, address, bytes);
    await copyPages(source, writer, observer, span);
    const { position } = writer;
    // An image that the reader would refuse must never be the only copy.
    if (position.pages > writer.header.maxPages)
      throw new Failure('failed', 'its memory has grown while it was dumped');
    address = span[1];
    remainingBytes -= saveBytes;
    const end = { ...position, remainingBytes, address };
    return { memoryBytes: saveBytes, end, free: () => free(position, span) };
  };
}
