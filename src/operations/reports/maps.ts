// What a dump would do to processes, found without disturbing them.

import type { AreaPlan, Plan } from '../../areas/plan.ts';
import { ProcessMemory } from '../../engine/memory.ts';
import { batchesOf, isZeroPage } from '../../engine/pages.ts';
import { liveThreadOf, readPlan } from '../../engine/plan.ts';
import { explainDenial } from '../../engine/rights.ts';
import {
  lookAroundOnce,
  type SurveyedObject,
  type SurveyOptions,
  surveySharedMemory,
} from '../../engine/shared/survey.ts';
import { isDumped } from '../../engine/state.ts';
import { readGpusOnce } from '../../gpu/reader.ts';
import { type GpuReading, gpuBytesOf, usesOf } from '../../gpu/reading.ts';
import { IMAGE_PAGE_BYTES, MAX_RECORD_BYTES } from '../../image/format.ts';
import { isDenied } from '../../proc/read.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { findTarget, processOf, type Target } from '../../proc/target.ts';
import { listDescendants } from '../../processes/family.ts';
import { lazily } from '../../sys/libc.ts';
import { sum } from '../../text/figures.ts';
import { type Grouping, groupsOf } from '../groups.ts';
import { type ForkedPages, findForkedPages, NO_FORKED_PAGES } from './forked-pages.ts';
import { foreseeGpuRefusal } from './gpu-refusal.ts';
import { describePlace, describePrivate, describeShared } from './maps-areas.ts';
import { addUp, type MapsArea, type MapsReport, type SharedMemory, weigh } from './maps-report.ts';

export interface MapsOptions extends Grouping {
  /** Count also the pages that are still shared with a relative after fork. */
  readonly includeShared?: boolean;
  /** Count also the shared memory that has a name. */
  readonly includeNamed?: boolean;
  /** Read no pages, and so count those of zeros as written. Reading takes about 0.2 s a GiB. */
  readonly quick?: boolean;
  /** Don't ask the GPU's driver. */
  readonly skipGpu?: boolean;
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

interface Look {
  readonly target: Target;
  readonly dumped: boolean;
  /** Without `includeShared`. */
  readonly plan: Plan;
  /** With it, if that was asked for, by where each area starts. */
  readonly taken?: ReadonlyMap<number, AreaPlan>;
  readonly zeros?: Float64Array;
}

async function lookInto(pid: number, { includeShared, quick }: MapsOptions): Promise<Look> {
  const target = findTarget(pid);
  // First, because looking for the note brings in a page of the vdso.
  const dumped = isDumped(target);
  const tid = liveThreadOf(target);
  try {
    const plan = readPlan(tid, { includeShared: false });
    const taken = includeShared ? readPlan(tid, { includeShared }).areas : undefined;
    // To read a page that a relative shares would give the process a copy of it, so those are never read.
    // Under Yama the areas can be seen although the memory can't be read.
    const zeros = quick ? undefined : await countZeros(tid, plan).catch(() => undefined);
    return { target, dumped, plan, zeros, taken: taken && new Map(taken.map((one) => [one.area.start, one])) };
  } catch (error) {
    throw isDenied(error) ? explainDenial(target) : error;
  }
}

function mapsGpu({ plan }: Pick<Look, 'plan'>): boolean {
  return plan.areas.some(({ area }) => /^\/dev\/(nvidia|dri\/)|^anon_inode:i915/.test(area.name));
}

function toSharedMemory({ key, name, bytes, holdings, outsiders, stay }: SurveyedObject): SharedMemory {
  const { reason = null, cause = '', remedy = '' } = stay ?? {};
  return { key, name, bytes, pids: holdings.map(({ pid }) => pid), otherHolders: outsiders, reason, cause, remedy };
}

function report(
  { target: { pid, name }, dumped, plan, taken, zeros }: Look,
  surveyed: readonly SurveyedObject[],
  forked: ReadonlyMap<AreaPlan, ForkedPages>,
  gpu: GpuReading | undefined,
  members: readonly number[],
): MapsReport {
  const held = surveyed.flatMap((object) => {
    const holding = object.holdings.find((one) => one.pid === pid);
    return holding ? { object: toSharedMemory(object), mappings: holding.mappings } : [];
  });
  const byStart = new Map(
    held.flatMap(({ object, mappings }) => mappings.map(({ start }) => [start, object] as const)),
  );
  const sharedMemory = held.map(({ object }) => object);
  const uncounted = new Set(sharedMemory.filter(({ pids }) => pids[0] === pid));
  const forkedOf = (planned: AreaPlan): ForkedPages => forked.get(planned) ?? NO_FORKED_PAGES;
  const areas = plan.areas.map((planned, index): MapsArea => {
    const { start, permissions } = planned.area;
    const object = permissions.endsWith('s') ? byStart.get(start) : undefined;
    const fate = object
      ? describeShared(planned, object, uncounted.delete(object))
      : describePrivate(planned, taken?.get(start) ?? planned, forkedOf(planned), zeros?.[index] ?? 0);
    // Spreading both is many times slower, which shows with 60,000 areas.
    return Object.assign(describePlace(planned.area, plan.areas[index - 1]?.area), fate);
  });
  const totalForked = (figure: keyof ForkedPages): number => sum(plan.areas, (planned) => forkedOf(planned)[figure]);
  return {
    pid,
    name,
    dumped,
    areaCount: areas.length,
    gpuBytes: mapsGpu({ plan }) ? gpuBytesOf(usesOf(gpu).get(pid), gpu) : null,
    gpuRefusal: mapsGpu({ plan })
      ? foreseeGpuRefusal(
          pid,
          members,
          plan.areas.map(({ area }) => area),
          gpu,
        )
      : null,
    ...addUp([...areas, ...[...uncounted].map(weigh)]),
    forkedBytes: totalForked('onceBytes'),
    forkedGainBytes: totalForked('gainBytes'),
    forkedCopyBytes: totalForked('copyBytes'),
    sharedMemory,
    areas,
  };
}

/** What `maps --json` prints for processes that would be dumped as one. A thread's id stands for its process. */
export async function listAreas(
  ids: readonly number[],
  options: MapsOptions,
  onFailure: (pid: number, error: unknown) => void,
  surroundings?: SurveyOptions['surroundings'],
  readGpus = readGpusOnce,
): Promise<MapsReport[]> {
  const named = [...new Set(ids.map(processOf))];
  const looks = new Map<number, Look>();
  for (const pid of options.tree ? [...named, ...listDescendants(named)] : named) {
    try {
      looks.set(pid, await lookInto(pid, options));
    } catch (error) {
      const mayEnd = options.listMembers !== undefined || !named.includes(pid);
      if (!mayEnd || findLiveThread(pid) !== undefined) onFailure(pid, error);
    }
  }
  const surveyed = surveySharedMemory([...looks.keys()], {
    includeNamed: options.includeNamed,
    surroundings,
    areasOf: (pid) => looks.get(pid)?.plan.areas.map(({ area }) => area),
  });
  const forked = findForkedPages([...looks.values()].map(({ plan }) => plan));
  const gpu = !options.skipGpu && [...looks.values()].some(mapsGpu) ? await readGpus() : undefined;
  const members = [...looks.keys()];
  return [...looks.values()].map((look) => report(look, surveyed, forked, gpu, members));
}

/** The same for each group that would be dumped as one, with one look at the machine's other processes for all. */
export async function* listAreasOfGroups(
  ids: readonly number[],
  options: MapsOptions,
  onFailure: (pid: number, error: unknown) => void,
): AsyncGenerator<MapsReport[]> {
  const groups = groupsOf(ids, options);
  const surroundings = groups.length > 1 ? lookAroundOnce(ids.map(processOf)) : undefined;
  const readGpus = lazily(readGpusOnce);
  for (const group of groups) yield await listAreas(group, options, onFailure, surroundings, readGpus);
}
