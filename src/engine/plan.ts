// Planning a dump from /proc.
import { type Plan, planDump } from '../areas/plan.ts';
import type { Range } from '../areas/ranges.ts';
import { Failure } from '../errors.ts';
import { readFileHomes } from '../proc/file-homes.ts';
import { Pagemap } from '../proc/pagemap.ts';
import { readAreas } from '../proc/smaps.ts';
import { findLiveThread, readStat } from '../proc/stat.ts';
import type { Target } from '../proc/target.ts';
import type { HoldOptions } from './engine.ts';

export function liveThreadOf(target: Target): number {
  const tid = findLiveThread(target.pid);
  if (tid === undefined) throw new Failure('not-found', 'it has ended');
  return tid;
}

/** Plans from the kernel's present view. The plan stays true only while the process is held. */
export function readPlan(tid: number, { includeShared }: HoldOptions, keep: readonly Range[] = []): Plan {
  const areas = readAreas(tid);
  if (areas.length === 0) throw new Failure('refused', 'it has no memory of its own');
  const { argStart = 0, argEnd = 0, envStart = 0, envEnd = 0 } = readStat(tid) ?? {};
  using table = new Pagemap(tid);
  return planDump(areas, table, {
    includeShared,
    homeOf: readFileHomes(tid),
    // So that ps still shows the command.
    keep: [...keep, [argStart, argEnd], [envStart, envEnd]],
  });
}
