// Saying what a dump has done, what it has left in memory where that is much, and what would help.
import type { EngineName } from '../../engine/engine.ts';
import { isDumped } from '../../engine/state.ts';
import { readStatus } from '../../proc/status.ts';
import { residentBytes } from '../../proc/target.ts';
import { surveyDescendants } from '../../processes/family.ts';
import type { DumpRecord } from '../../store/record.ts';
import { nowMs } from '../../sys/clock.ts';
import { sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { explainForked, type Shortfall } from '../reports/gain.ts';
import type { Compression } from './compression.ts';
import type { Image } from './image.ts';
import type { Left } from './sources.ts';

/** Less than this is not worth a word, nor is less than a tenth of what was freed. */
const NOTABLE_BYTES = 8 * 2 ** 20;

/** An entry of `dump --json`. */
export interface DumpReport {
  readonly pid: number;
  readonly name: string;
  readonly id: string;
  readonly engine: EngineName;
  readonly place: DumpRecord['place'];
  readonly path: string | null;
  readonly compression: Compression;
  readonly imageBytes: number;
  readonly rssBeforeBytes: number;
  readonly rssAfterBytes: number;
  /** What the machine gains. Shared memory counts for the process whose image has it. */
  readonly freedBytes: number;
  /** What its GPU gains. */
  readonly gpuFreedBytes: number;
  /** Above 0 if it is partly dumped: what a further dump could take. */
  readonly remainingBytes: number;
  readonly elapsedMs: number;
  /** Sentences on much that stays, and what would help. Of processes that are dumped as one, the last has them. */
  readonly notes: readonly string[];
}

function reportOf(image: Image, notes: readonly string[], startedMs: number): DumpReport {
  const { plan, record, destination, compression, freedBytes, own } = image;
  const { target, engine, rssBeforeBytes, gpuBytes = 0 } = plan;
  const { id, place, imageBytes = 0 } = record;
  const about = { id, engine, place, path: destination.file?.path ?? null, compression, imageBytes };
  const sizes = {
    rssBeforeBytes: Math.max(0, rssBeforeBytes - gpuBytes),
    rssAfterBytes: residentBytes(target),
    freedBytes,
    gpuFreedBytes: gpuBytes,
    remainingBytes: own.remainingBytes,
  };
  return { pid: target.pid, name: target.name, ...about, ...sizes, elapsedMs: Math.round(nowMs() - startedMs), notes };
}

/** Of the processes that are dumped by now, in the order in which they were held. */
export function reportDumped(images: readonly Image[], notes: readonly string[], startedMs: number): DumpReport[] {
  return images
    .filter(({ isComplete, isKept, plan }) => isComplete && (isKept || isDumped(plan.target)))
    .sort((a, b) => a.plan.index - b.plan.index)
    .map((image, _, all) => reportOf(image, image === all.at(-1) ? notes : [], startedMs));
}

function explainShared(shared: readonly Left[]): Shortfall[] {
  const byText = new Map<string, number>();
  for (const { bytes, stay } of shared) {
    const text = `of shared memory stays: ${stay?.cause}. ${stay?.remedy}`.trim();
    byText.set(text, (byText.get(text) ?? 0) + bytes);
  }
  return [...byText].map(([text, bytes]) => ({ bytes, text: `${formatBytes(bytes)} ${text}` }));
}

/** It can't fail: the processes are dumped by now. */
async function lookAtForked(images: readonly Image[]): Promise<Shortfall[]> {
  const { listAreas } = await import('../reports/maps.ts');
  const pids = images.map(({ plan }) => plan.target.pid);
  return listAreas(pids, { quick: true, skipGpu: true }, () => {}).then(
    (found) => explainForked(found, false),
    () => [],
  );
}

export async function describeStaying(images: readonly Image[], untaken: readonly Left[]): Promise<string[]> {
  if (images.some(({ own }) => own.remainingBytes > 0)) return [];
  const shared = [...untaken, ...images.flatMap((image) => image.shared?.left ?? [])];
  const notableBytes = Math.max(NOTABLE_BYTES, sum(images, ({ freedBytes }) => freedBytes) / 10);
  const forked = sum(images, ({ own }) => own.forkedBytes) < notableBytes ? [] : await lookAtForked(images);
  return [...explainShared(shared), ...forked].filter(({ bytes }) => bytes >= notableBytes).map(({ text }) => text);
}

/** For processes that were dumped without their descendants, if those hold more than was freed. */
export function describeDescendants(pids: readonly number[], freedBytes: number): string[] {
  const below = surveyDescendants(pids);
  const bytes = sum(below, (pid) => readStatus(pid)?.anonBytes ?? 0);
  if (bytes < Math.max(NOTABLE_BYTES, freedBytes)) return [];
  const who = `${pids.length > 1 ? 'Their' : 'Its'} ${below.length > 1 ? `${below.length} descendants hold` : 'child holds'}`;
  return [`${who} up to ${formatBytes(bytes)}, which stays. A dump with --tree takes the whole family.`];
}
