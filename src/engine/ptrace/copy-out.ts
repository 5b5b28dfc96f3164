import type { Plan } from '../../areas/plan.ts';
import type { Range } from '../../areas/ranges.ts';
import { cutSegment } from '../../areas/segments.ts';
import { Failure } from '../../errors.ts';
import { IMAGE_PAGE_BYTES, type ImageArea, type ImageHeader } from '../../image/format.ts';
import type { ByteSink } from '../../image/streams.ts';
import { ImageWriter } from '../../image/writer.ts';
import { readMachine } from '../../proc/machine.ts';
import { isFileBacked } from '../../proc/smaps.ts';
import type { Target } from '../../proc/target.ts';
import { boundImageBytes, copyPages } from '../copy-pages.ts';
import type { Observer, SegmentWriter } from '../engine.ts';
import type { PageSource } from '../pages.ts';
import type { Note } from './note.ts';

export interface Contents {
  readonly id: string;
  readonly target: Target;
  readonly plan: Plan;
  readonly engineData: Buffer;
}

export function maxImageBytes(plan: Plan, engineData: Buffer): number {
  const tables = plan.areas.reduce((sum, { area }) => sum + 40 + Buffer.byteLength(area.name), engineData.length);
  return boundImageBytes(tables, plan.saveBytes);
}

function headerOf({ id, target, plan }: Contents): ImageHeader {
  const sizes = { maxPages: plan.saveBytes / IMAGE_PAGE_BYTES, areaCount: plan.areas.length };
  return { engine: 'ptrace', id, ...target, ...readMachine(), createdMs: Date.now(), ...sizes };
}

function* areasOf(plan: Plan): Generator<ImageArea> {
  for (const { area, verdict } of plan.areas) {
    const { start, end, permissions, name } = area;
    const fileBacked = isFileBacked(area);
    yield {
      start,
      end,
      permissions,
      name,
      verdict,
      fileBacked,
      pgoff: fileBacked ? area.offset / BigInt(IMAGE_PAGE_BYTES) : 0n,
    };
  }
}

/** Counts a durable segment in the note, and frees its addresses. */
export type SegmentFreer = (counted: Pick<Note, 'digest' | 'pages'>, span: Range) => Promise<void>;

/** For the pages of a plan, from `from` on. */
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
    return { memoryBytes: saveBytes, end, free: () => free({ digest: end.digest, pages: end.pages }, span) };
  };
}

/** Starts a new image. Gives its writer, and the digest of its tables. */
export async function writeTables(
  contents: Contents,
  sink: ByteSink,
): Promise<{ writer: ImageWriter; tablesDigest: number }> {
  const writer = new ImageWriter(sink, headerOf(contents));
  return { writer, tablesDigest: await writer.writeTables(areasOf(contents.plan), contents.engineData) };
}
