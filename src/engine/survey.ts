// What a dump would do to a process, found without disturbing it.
import { type Plan, planDump } from '../areas/plan.ts';
import type { Range } from '../areas/ranges.ts';
import type { Verdict } from '../areas/verdict.ts';
import { Failure } from '../errors.ts';
import { MAX_RECORD_BYTES } from '../image/format.ts';
import { readMounts } from '../proc/mounts.ts';
import { PAGE_BYTES } from '../proc/page.ts';
import { Pagemap } from '../proc/pagemap.ts';
import { isDenied } from '../proc/read.ts';
import { type Area, readAreas } from '../proc/smaps.ts';
import { findLiveThread, readStat } from '../proc/stat.ts';
import type { Target } from '../proc/target.ts';
import type { HoldOptions } from './engine.ts';
import { ProcessMemory } from './memory.ts';
import { batchesOf, isZeroPage } from './pages.ts';
import { explainDenial } from './rights.ts';

export interface AreaSurvey {
  readonly area: Area;
  readonly verdict: Verdict;
  /** Goes into the image, before compression. */
  readonly writtenBytes: number;
  /** Leaves the resident size, written or not. */
  readonly freedBytes: number;
  readonly staysBytes: number;
}

export interface SurveyOptions extends HoldOptions {
  /** Read the resident pages, so that `writtenBytes` leaves out those of zeros. It takes about 0.2 s a GiB. */
  readonly countZeros: boolean;
}

const MEMORY_FILE_SYSTEMS = new Set(['tmpfs', 'devtmpfs', 'ramfs', 'rootfs']);

export function liveThreadOf(target: Target): number {
  const tid = findLiveThread(target.pid);
  if (tid === undefined) throw new Failure('not-found', 'it has ended');
  return tid;
}

/** Plans from the kernel's present view. The plan stays true only while the process is held. */
export function readPlan(tid: number, { includeShared }: HoldOptions, keep: readonly Range[] = []): Plan {
  const areas = readAreas(tid);
  if (areas.length === 0) throw new Failure('refused', 'it has no memory of its own');
  const inMemory = readMounts(tid).filter(({ type }) => MEMORY_FILE_SYSTEMS.has(type));
  const { argStart = 0, argEnd = 0, envStart = 0, envEnd = 0 } = readStat(tid) ?? {};
  using table = new Pagemap(tid);
  return planDump(areas, table, {
    includeShared,
    memoryDevices: new Set(inMemory.map(({ device }) => device)),
    // So that ps still shows the command.
    keep: [...keep, [argStart, argEnd], [envStart, envEnd]],
  });
}

/** Bytes of zeros among each area's pages to save. Areas with swapped pages are not read: that would swap them in. */
async function countZeros(tid: number, plan: Plan): Promise<Float64Array> {
  const zeros = new Float64Array(plan.areas.length);
  const data = Buffer.allocUnsafeSlow(MAX_RECORD_BYTES);
  using memory = new ProcessMemory(tid);
  for (const batch of batchesOf(plan)) {
    const runs = batch.filter((run) => !run.keepsZeros && plan.areas[run.areaIndex]?.area.swapBytes === 0);
    try {
      await memory.readRuns(runs, data);
    } catch {
      // The process is running, and has unmapped these pages by now.
      continue;
    }
    let at = 0;
    for (const { pages, areaIndex } of runs) {
      for (const end = at + pages * PAGE_BYTES; at < end; at += PAGE_BYTES) {
        if (isZeroPage(data, at)) zeros[areaIndex] = (zeros[areaIndex] ?? 0) + PAGE_BYTES;
      }
    }
  }
  return zeros;
}

export async function surveyProcess(target: Target, options: SurveyOptions): Promise<AreaSurvey[]> {
  const tid = liveThreadOf(target);
  let plan: Plan;
  try {
    plan = readPlan(tid, options);
  } catch (error) {
    throw isDenied(error) ? explainDenial(target) : error;
  }
  // Under Yama the areas can be seen although the memory can't be read.
  const zeros = options.countZeros ? await countZeros(tid, plan).catch(() => undefined) : undefined;
  return plan.areas.map(({ area, verdict, saveBytes, staysBytes }, index) => ({
    area,
    verdict,
    writtenBytes: saveBytes - (zeros?.[index] ?? 0),
    freedBytes: area.rssBytes - staysBytes,
    staysBytes,
  }));
}
