import type { Range } from '../areas/ranges.ts';
import { IMAGE_PAGE_BYTES, MAX_PAGES_PER_RECORD, MAX_RECORD_BYTES } from '../image/format.ts';
import type { ImageWriter } from '../image/writer.ts';
import { BufferRing } from '../sys/buffers.ts';
import { sum } from '../text/figures.ts';
import type { Observer } from './engine.ts';
import { checkRoomToSwapIn } from './fit.ts';
import { cutIntoBatches, dropZeroPages, type PageSource } from './pages.ts';

const RECORDS_IN_FLIGHT = 4;

/** The most that tables and pages of these sizes take in an image. */
export function boundImageBytes(tableBytes: number, saveBytes: number): number {
  // A record of single pages is the least full.
  const records = Math.ceil(saveBytes / IMAGE_PAGE_BYTES / (MAX_PAGES_PER_RECORD - 8));
  return Math.ceil(1.05 * tableBytes) + saveBytes + (records + 4) * IMAGE_PAGE_BYTES;
}

/** For all the copying of one dumptop, which writes one image at a time. A disposed ring can be used again. */
export const recordBuffers = new BufferRing(RECORDS_IN_FLIGHT, MAX_RECORD_BYTES);

/** Copying, checksums and the sink's work overlap, on several records at once. */
export async function copyPages(
  source: PageSource,
  writer: ImageWriter,
  observer: Observer,
  span?: Range,
): Promise<void> {
  await using ring = recordBuffers;
  let turn: Promise<unknown> = Promise.resolve();
  for (const batch of cutIntoBatches(source.save, source.sections, span)) {
    const buffer = await ring.take();
    observer.signal.throwIfAborted();
    for (const pid of new Set(batch.flatMap(({ areaIndex }) => source.findSwapper(areaIndex) ?? []))) {
      // One read at a time, so that the counters show the last.
      await turn;
      checkRoomToSwapIn({ pid }, MAX_RECORD_BYTES);
    }
    const data = buffer.subarray(IMAGE_PAGE_BYTES);
    const previous = turn;
    // Records are sealed and handed over in order, whichever copy ends first.
    const handed = source.read(batch, data).then(async () => {
      await previous;
      const runs = dropZeroPages(batch, data);
      return { written: runs.length > 0 ? writer.writePages(buffer, runs) : undefined };
    });
    turn = handed;
    const bytes = sum(batch, (run) => run.pages * IMAGE_PAGE_BYTES);
    ring.lend(handed.then(({ written }) => written).then(() => observer.advance(bytes)));
  }
  await ring.drain();
}
