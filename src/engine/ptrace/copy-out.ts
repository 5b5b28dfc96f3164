import type { Plan } from '../../areas/plan.ts';
import { IMAGE_PAGE_BYTES, type ImageArea, type ImageHeader } from '../../image/format.ts';
import type { ByteSink } from '../../image/streams.ts';
import { ImageWriter } from '../../image/writer.ts';
import { readMachine } from '../../proc/machine.ts';
import { isFileBacked } from '../../proc/smaps.ts';
import type { Target } from '../../proc/target.ts';
import { boundImageBytes } from '../copy-pages.ts';

export interface Contents {
  readonly id: string;
  readonly target: Target;
  readonly plan: Plan;
  readonly engineData: Buffer;
  readonly sharers?: readonly number[];
}

export function maxImageBytes(plan: Plan, engineData: Buffer): number {
  const tables = plan.areas.reduce((sum, { area }) => sum + 40 + Buffer.byteLength(area.name), engineData.length);
  return boundImageBytes(tables, plan.saveBytes);
}

function headerOf({ id, target, plan, sharers }: Contents): ImageHeader {
  const sizes = { maxPages: plan.saveBytes / IMAGE_PAGE_BYTES, areaCount: plan.areas.length };
  return { engine: 'ptrace', id, ...target, ...readMachine(), createdMs: Date.now(), ...sizes, sharers };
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

/** Starts a new image. Gives its writer, and the digest of its tables. */
export async function writeTables(
  contents: Contents,
  sink: ByteSink,
): Promise<{ writer: ImageWriter; tablesDigest: number }> {
  const writer = new ImageWriter(sink, headerOf(contents));
  return { writer, tablesDigest: await writer.writeTables(areasOf(contents.plan), contents.engineData) };
}
