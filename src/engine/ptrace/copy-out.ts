import type { Plan } from '../../areas/plan.ts';
import {
  IMAGE_PAGE_BYTES,
  type ImageArea,
  type ImageHeader,
  MAX_PAGES_PER_RECORD,
  MAX_RECORD_BYTES,
} from '../../image/format.ts';
import type { ByteSink } from '../../image/streams.ts';
import { ImageWriter } from '../../image/writer.ts';
import { readMachine } from '../../proc/machine.ts';
import { isFileBacked } from '../../proc/smaps.ts';
import type { Target } from '../../proc/target.ts';
import { BufferRing } from '../../sys/buffers.ts';
import type { Observer } from '../engine.ts';
import { checkRoomToSwapIn } from '../fit.ts';
import type { ProcessMemory } from '../memory.ts';
import { batchesOf, dropZeroPages } from '../pages.ts';

export interface Contents {
  readonly id: string;
  readonly target: Target;
  readonly plan: Plan;
  readonly engineData: Buffer;
  readonly memory: ProcessMemory;
}

const RECORDS_IN_FLIGHT = 4;

export function maxImageBytes(plan: Plan, engineData: Buffer): number {
  const tables = plan.areas.reduce((sum, { area }) => sum + 40 + Buffer.byteLength(area.name), engineData.length);
  // A record of single pages is the least full.
  const records = Math.ceil(plan.saveBytes / IMAGE_PAGE_BYTES / (MAX_PAGES_PER_RECORD - 8));
  return Math.ceil(1.05 * tables) + plan.saveBytes + (records + 4) * IMAGE_PAGE_BYTES;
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

/** Writes the image. Copying, checksums and the sink's work overlap, on several records at once. */
export async function copyOut(
  contents: Contents,
  sink: ByteSink,
  observer: Observer,
): Promise<{ tablesDigest: number; digest: number; pages: number }> {
  const writer = new ImageWriter(sink, headerOf(contents));
  const tablesDigest = await writer.writeTables(areasOf(contents.plan), contents.engineData);
  await using ring = new BufferRing(RECORDS_IN_FLIGHT, MAX_RECORD_BYTES);
  let turn: Promise<unknown> = Promise.resolve();
  for (const batch of batchesOf(contents.plan)) {
    const buffer = await ring.take();
    observer.signal.throwIfAborted();
    if (batch.some(({ areaIndex }) => contents.plan.areas[areaIndex]?.area.swapBytes)) {
      // One read at a time, so that the counters show the last.
      await turn;
      checkRoomToSwapIn(contents.target, MAX_RECORD_BYTES);
    }
    const data = buffer.subarray(IMAGE_PAGE_BYTES);
    const previous = turn;
    // Records are sealed and handed over in order, whichever copy ends first.
    const handed = contents.memory.readRuns(batch, data).then(async () => {
      await previous;
      const runs = dropZeroPages(batch, data);
      return { written: runs.length > 0 ? writer.writePages(buffer, runs) : undefined };
    });
    turn = handed;
    const bytes = batch.reduce((sum, run) => sum + run.pages * IMAGE_PAGE_BYTES, 0);
    ring.lend(handed.then(({ written }) => written).then(() => observer.advance(bytes)));
  }
  await ring.drain();
  const { digest, pages } = await writer.end();
  return { tablesDigest, digest, pages };
}
