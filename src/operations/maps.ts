// What a dump would do to a process, found without disturbing it.
import type { Plan } from '../areas/plan.ts';
import type { Verdict } from '../areas/verdict.ts';
import type { HoldOptions } from '../engine/engine.ts';
import { ProcessMemory } from '../engine/memory.ts';
import { batchesOf, isZeroPage } from '../engine/pages.ts';
import { liveThreadOf, readPlan } from '../engine/plan.ts';
import { explainDenial } from '../engine/rights.ts';
import { MAX_RECORD_BYTES } from '../image/format.ts';
import { PAGE_BYTES } from '../proc/page.ts';
import { isDenied } from '../proc/read.ts';
import type { Area } from '../proc/smaps.ts';
import type { Target } from '../proc/target.ts';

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
