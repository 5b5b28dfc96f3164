// Writing one part of an image, and freeing each segment as soon as it is durable, while the next is being written.
import type { Segment, SegmentWriter } from '../../engine/engine.ts';
import type { ImageEnd } from '../../image/end.ts';
import { awaitedLater } from '../../sys/buffers.ts';
import type { ImageOutput } from './image-output.ts';

/** The first are small, so that memory comes back at once. The later ones are large, so that syncing costs little. */
const SEGMENT_BYTES = { least: 16 * 2 ** 20, most: 128 * 2 ** 20 } as const;
/** Pages in swap give nothing back. Making up for them goes in steps of at least this share of what was wanted. */
const LEAST_STEP_SHARE = 0.03;

export interface Streaming {
  /** How much more must come back. It is asked at the start, and whenever that much has been written and freed. */
  findMissingBytes(): number;
  free(segment: Segment, end: ImageEnd & { readonly fileBytes: number }): Promise<void>;
}

/** Returns the last segment. It is freed already, unless it completes the part. */
export async function streamSegments(
  writeNext: SegmentWriter,
  output: ImageOutput,
  streaming: Streaming,
): Promise<Segment> {
  const wantedBytes = Math.max(0, streaming.findMissingBytes());
  let missingBytes = wantedBytes;
  let freeing = Promise.resolve();
  try {
    for (let writtenBytes = 0; ; ) {
      const usualBytes = Math.min(Math.max(writtenBytes, SEGMENT_BYTES.least), SEGMENT_BYTES.most);
      const segment = await writeNext(Math.min(usualBytes, missingBytes));
      await freeing;
      const { end } = segment;
      if (!end?.remainingBytes) return segment;
      const { fileBytes, secured } = await output.endSegment();
      freeing = awaitedLater(secured.then(() => streaming.free(segment, { ...end, fileBytes })));
      writtenBytes += segment.memoryBytes;
      missingBytes -= segment.memoryBytes;
      if (missingBytes > 0) continue;
      await freeing;
      missingBytes = streaming.findMissingBytes();
      if (missingBytes <= 0) return segment;
      missingBytes = Math.max(missingBytes, LEAST_STEP_SHARE * wantedBytes);
    }
  } finally {
    // Nothing may let go of the process while its pages are being freed.
    await Promise.allSettled([freeing]);
  }
}
