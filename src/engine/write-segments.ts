import type { Range } from '../areas/ranges.ts';
import { cutSegment } from '../areas/segments.ts';
import { Failure } from '../errors.ts';
import type { ImagePosition } from '../image/format.ts';
import type { ImageWriter } from '../image/writer.ts';
import { copyPages } from './copy-pages.ts';
import type { Observer, SegmentWriter } from './engine.ts';
import type { PageSource } from './pages.ts';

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
