// `--compress auto`, and the estimate of an image's size.

import { fdatasyncSync, ftruncateSync, writeSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { checkRoomToSwapIn } from '../../engine/fit.ts';
import { dropZeroPages, type PageSource, type PlannedRun } from '../../engine/pages.ts';
import { IMAGE_PAGE_BYTES, MAX_RECORD_BYTES } from '../../image/format.ts';
import { hasZstd } from '../../image/zstd.ts';
import { ZstdSink } from '../../image/zstd-sink.ts';
import { setDirect } from '../../store/direct.ts';
import { alignedBuffer } from '../../sys/buffers.ts';
import { nowMs } from '../../sys/clock.ts';

export const COMPRESS_CHOICES = ['auto', 'none', 'zstd'] as const;
export type CompressChoice = (typeof COMPRESS_CHOICES)[number];
export type Compression = Exclude<CompressChoice, 'auto'>;

/** Below this, measuring would take longer than compressing could save. */
export const SMALL_IMAGE_BYTES = 64 * 2 ** 20;
const SAMPLES = 64;
const SAMPLE_PAGES = 8;
const PROBE_WRITES = 8;
const MAX_COMPRESSING_THREADS = 4;
/** Copying and checksums take their share of the CPUs too. */
const COPY_BYTES_PER_MS = 2 * 2 ** 20;

export interface Estimate {
  readonly plainBytes: number;
  readonly zstdBytes: number;
  /** On one core. */
  readonly zstdBytesPerMs: number;
}

/** Short runs, spread evenly over the pages to save. */
function sampleRuns(source: PageSource): PlannedRun[] {
  const runs: PlannedRun[] = [];
  const stride = Math.max(SAMPLE_PAGES, Math.floor(source.saveBytes / IMAGE_PAGE_BYTES / SAMPLES));
  let passed = 0;
  for (const [start, end] of source.save) {
    const pages = (end - start) / IMAGE_PAGE_BYTES;
    for (let at = 0; at < pages; ) {
      const phase = (passed + at) % stride;
      const count = Math.min(pages - at, (phase < SAMPLE_PAGES ? SAMPLE_PAGES : stride) - phase);
      if (phase < SAMPLE_PAGES && passed + at < stride * SAMPLES) {
        runs.push({ address: start + at * IMAGE_PAGE_BYTES, pages: count, areaIndex: 0, keepsZeros: false });
      }
      at += count;
    }
    passed += pages;
  }
  return runs;
}

export async function estimateImage(source: PageSource, maxImageBytes: number): Promise<Estimate> {
  for (const pid of new Set(source.sections.flatMap((_, index) => source.findSwapper(index) ?? [])))
    checkRoomToSwapIn({ pid }, MAX_RECORD_BYTES);
  const runs = sampleRuns(source);
  const data = Buffer.allocUnsafeSlow(MAX_RECORD_BYTES);
  await source.read(runs, data);
  const bytesOf = (some: ReadonlyArray<{ pages: number }>): number =>
    some.reduce((sum, run) => sum + run.pages * IMAGE_PAGE_BYTES, 0);
  const [sampled, kept] = [bytesOf(runs), bytesOf(dropZeroPages(runs, data))];
  const plainBytes = maxImageBytes - source.saveBytes * (1 - kept / (sampled || 1));
  if (!hasZstd() || kept === 0) return { plainBytes, zstdBytes: plainBytes, zstdBytesPerMs: 0 };
  let compressed = 0;
  using sink = new ZstdSink({
    async write(frame) {
      compressed = frame.length;
    },
  });
  const started = nowMs();
  await sink.write(data.subarray(0, kept));
  return {
    plainBytes,
    zstdBytes: (plainBytes * compressed) / kept,
    zstdBytesPerMs: kept / (nowMs() - started),
  };
}

/** Times a short durable write to an empty file, and empties it again. */
export function probeDisk(fd: number): number {
  const block = alignedBuffer(MAX_RECORD_BYTES - IMAGE_PAGE_BYTES);
  // Not zeros, which some disks and file systems skip.
  for (let at = 0; at < block.length; at += 4) block.writeInt32LE((Math.random() * 2 ** 32) | 0, at);
  setDirect(fd, true);
  const started = nowMs();
  try {
    for (let index = 0; index < PROBE_WRITES; index++) writeSync(fd, block, 0, block.length, index * block.length);
    fdatasyncSync(fd);
    return (PROBE_WRITES * block.length) / (nowMs() - started);
  } catch {
    // The image's own writes will say what is wrong.
    return Number.POSITIVE_INFINITY;
  } finally {
    ftruncateSync(fd, 0);
  }
}

/** Compresses when the image would not fit otherwise, or when that is faster. `diskBytesPerMs` is asked only if it matters. */
export function chooseCompression(
  { plainBytes, zstdBytes, zstdBytesPerMs }: Estimate,
  freeBytes: number,
  diskBytesPerMs: () => number,
  cores = Math.min(availableParallelism(), MAX_COMPRESSING_THREADS),
): Compression {
  if (zstdBytesPerMs === 0) return 'none';
  // The estimate comes from a sample, so a near fit is no fit.
  if (1.1 * plainBytes > freeBytes) return 'zstd';
  if (zstdBytes > 0.9 * plainBytes) return 'none';
  const speed = diskBytesPerMs();
  const cpuMs = (plainBytes / zstdBytesPerMs + plainBytes / COPY_BYTES_PER_MS) / cores;
  return Math.max(cpuMs, zstdBytes / speed) < plainBytes / speed ? 'zstd' : 'none';
}
