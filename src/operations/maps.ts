// What a dump would do to a process, found without disturbing it.
import { kindOf } from '../areas/kind.ts';
import type { Plan } from '../areas/plan.ts';
import { isDumped } from '../engine/mark.ts';
import { ProcessMemory } from '../engine/memory.ts';
import { batchesOf, isZeroPage } from '../engine/pages.ts';
import { liveThreadOf, readPlan } from '../engine/plan.ts';
import { explainDenial } from '../engine/rights.ts';
import { IMAGE_PAGE_BYTES, MAX_RECORD_BYTES } from '../image/format.ts';
import { isDenied } from '../proc/read.ts';
import { findTarget, processOf } from '../proc/target.ts';
import { formatAddress } from '../text/figures.ts';
import { addUp, type MapsArea, type MapsReport } from './maps-report.ts';

export interface MapsOptions {
  /** Count also the pages that are still shared with a relative after fork. */
  readonly includeShared?: boolean;
  /** Read no pages, and so count those of zeros as written. Reading takes about 0.2 s a GiB. */
  readonly quick?: boolean;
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
      for (const end = at + pages * IMAGE_PAGE_BYTES; at < end; at += IMAGE_PAGE_BYTES) {
        if (isZeroPage(data, at)) zeros[areaIndex] = (zeros[areaIndex] ?? 0) + IMAGE_PAGE_BYTES;
      }
    }
  }
  return zeros;
}

function describeAreas(plan: Plan, zeros: Float64Array | undefined): MapsArea[] {
  return plan.areas.map(({ area, verdict, saveBytes, staysBytes }, index) => ({
    start: formatAddress(area.start),
    end: formatAddress(area.end),
    sizeBytes: area.end - area.start,
    permissions: area.permissions,
    name: area.name,
    kind: kindOf(area, plan.areas[index - 1]?.area),
    verdict: verdict.action,
    reason: verdict.action === 'skip' ? verdict.reason : null,
    rssBytes: area.rssBytes,
    swapBytes: area.swapBytes,
    writtenBytes: saveBytes - (zeros?.[index] ?? 0),
    // Of an area that partly stays, the lazily freed pages are taken to be among those that go.
    freedBytes: Math.max(0, area.rssBytes - staysBytes - area.lazyFreeBytes),
    lazyFreeBytes: Math.min(area.lazyFreeBytes, area.rssBytes - staysBytes),
    staysBytes,
  }));
}

/** What `maps --json` prints. A thread's id stands for its process. */
export async function listAreas(pid: number, { includeShared = false, quick }: MapsOptions = {}): Promise<MapsReport> {
  const target = findTarget(processOf(pid));
  // First, because looking for the mark brings in a page of the vdso.
  const dumped = isDumped(target);
  const tid = liveThreadOf(target);
  let plan: Plan;
  try {
    plan = readPlan(tid, { includeShared });
  } catch (error) {
    throw isDenied(error) ? explainDenial(target) : error;
  }
  // Under Yama the areas can be seen although the memory can't be read.
  const areas = describeAreas(plan, quick ? undefined : await countZeros(tid, plan).catch(() => undefined));
  return { pid: target.pid, name: target.name, dumped, areaCount: areas.length, ...addUp(areas), areas };
}
