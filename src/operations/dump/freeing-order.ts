// When each segment may be freed: as the image is written, or at the end.
// A segment is yielded only once it is durable. The caller frees it before asking for the next.
import type { Segment, SegmentWriter } from '../../engine/engine.ts';
import { encodeEnd } from '../../image/end.ts';
import { awaitedLater } from '../../sys/buffers.ts';
import type { Image } from './image.ts';
import type { ImageOutput } from './image-output.ts';
import type { Source } from './sources.ts';

/** The first are small, so that memory comes back at once. The later ones are large, so that syncing costs little. */
const SEGMENT_BYTES = { least: 16 * 2 ** 20, most: 128 * 2 ** 20 } as const;
/** Pages in swap give nothing back. Making up for them goes in steps of at least this share of what was wanted. */
const LEAST_STEP_SHARE = 0.03;

type Segments = AsyncIterable<Segment>;

export interface FreeingOrder {
  /** Writes the pages and finishes the image. Yields what may be freed before the other images are written. */
  write(image: Image, output: ImageOutput, writeOwn: SegmentWriter): Segments;
  /** Yields the rest, once every image is finished and intact. */
  rest(image: Image): Iterable<Segment>;
}

export const AS_IT_GOES: FreeingOrder = {
  async *write(image, output, writeOwn) {
    const { own, shared, plan, meter } = image;
    yield* writeInSteps(image, output, own, writeOwn);
    if (shared) {
      await (await output.endSegment()).secured;
      meter.signal.throwIfAborted();
      yield* lastOf(own);
      shared.lookForChange();
      const writeShared = await shared.dump.startPart(plan, output, meter);
      if (shared.change) await endPart(image, output, shared, await writeShared(0));
      else yield* writeInSteps(image, output, shared, writeShared);
    }
    await finish(image, output);
    yield* completeOwn(image);
  },

  rest: completeShared,
};

/** What goes to a pipe can't be put back from there, so all of it is written before any is freed. */
export const AT_THE_END: FreeingOrder = {
  // biome-ignore lint/correctness/useYield: nothing may be freed yet
  async *write(image, output, writeOwn) {
    const { own, shared, plan, meter } = image;
    const beyondOwnBytes = plan.bytes - plan.hold.memoryBytes;
    await endPart(image, output, own, await writeOwn(beyondOwnBytes < 0 ? plan.bytes : Number.POSITIVE_INFINITY));
    if (shared) {
      const writeShared = await shared.dump.startPart(plan, output, meter);
      await endPart(image, output, shared, await writeShared(beyondOwnBytes));
    }
    await finish(image, output);
  },

  *rest(image) {
    yield* completeOwn(image);
    image.shared?.lookForChange();
    yield* completeShared(image);
  },
};

/** Writes each segment while the one before is synced and freed. One that ends the source waits for a later sync. */
async function* writeInSteps(image: Image, output: ImageOutput, source: Source, write: SegmentWriter): Segments {
  const wantedBytes = Math.max(0, source.findMissingBytes());
  let missingBytes = wantedBytes;
  let writtenBytes = 0;
  const writeNext = (): Promise<Segment> =>
    awaitedLater(write(Math.min(Math.max(writtenBytes, SEGMENT_BYTES.least), SEGMENT_BYTES.most, missingBytes)));
  let writing = writeNext();
  try {
    for (;;) {
      const segment = await writing;
      const { end, memoryBytes } = segment;
      if (!end?.remainingBytes) return await endPart(image, output, source, segment);
      const { fileBytes, secured } = await output.endSegment();
      writtenBytes += memoryBytes;
      missingBytes -= memoryBytes;
      if (missingBytes > 0) writing = writeNext();
      await secured;
      image.meter.signal.throwIfAborted();
      source.remainingBytes = end.remainingBytes;
      image.saveFigures(source.reach({ ...end, fileBytes, isCompressed: image.compression === 'zstd' }), memoryBytes);
      yield segment;
      source.countFreed(false);
      image.meter.advance(0);
      if (missingBytes > 0) continue;
      missingBytes = source.findMissingBytes();
      if (missingBytes <= 0) return await output.write(encodeEnd(image.plan.hold.id, end));
      missingBytes = Math.max(missingBytes, LEAST_STEP_SHARE * wantedBytes);
      writing = writeNext();
    }
  } finally {
    // Nothing may close the image, or let go of the process, while its pages are being copied.
    await Promise.allSettled([writing]);
  }
}

/** With a segment that is still to be freed. */
async function endPart({ plan }: Image, output: ImageOutput, source: Source, last: Segment): Promise<void> {
  source.last = last;
  source.remainingBytes = last.end?.remainingBytes ?? 0;
  if (last.end) await output.write(encodeEnd(plan.hold.id, last.end));
}

async function finish({ meter }: Image, output: ImageOutput): Promise<void> {
  meter.enter('syncing');
  await output.finish();
  meter.signal.throwIfAborted();
}

function* lastOf(source: Source): Generator<Segment> {
  const { last } = source;
  if (!last) return;
  source.last = undefined;
  yield last;
  source.countFreed(true);
}

function* completeOwn(image: Image): Generator<Segment> {
  image.meter.enter('freeing');
  yield* lastOf(image.own);
  image.complete();
  image.meter.enter('freeing');
}

function* completeShared(image: Image): Generator<Segment> {
  if (!image.shared?.last || image.shared.change) return;
  image.checkIntact();
  yield* lastOf(image.shared);
  image.saveFigures();
  image.meter.enter('freeing');
}
