import type { Plan } from '../areas/plan.ts';
import { ALL_ADDRESSES, type Range, type RangeList } from '../areas/ranges.ts';
import {
  IMAGE_PAGE_BYTES,
  type ImageArea,
  MAX_PAGES_PER_RECORD,
  MAX_RUNS_PER_RECORD,
  type Run,
} from '../image/format.ts';
import { isFileBacked } from '../proc/smaps.ts';
import type { ProcessMemory } from './memory.ts';

export interface PlannedRun extends Run {
  /** Its place in `Plan.areas`. */
  readonly areaIndex: number;
  /** A page of zeros must be saved where freeing it would uncover a file's page. */
  readonly keepsZeros: boolean;
}

/** One area's part of a list of ranges. */
export interface Section extends Pick<PlannedRun, 'keepsZeros'> {
  readonly firstRun: number;
  readonly endRun: number;
}

/** Pages on their way to a part of an image: a process's own, or those that several share. */
export interface PageSource {
  readonly save: RangeList;
  readonly saveBytes: number;
  readonly sections: readonly Section[];
  /** One for each section. */
  listAreas(): Iterable<ImageArea>;
  read(runs: readonly PlannedRun[], data: Buffer): Promise<void>;
  /** The process whose cgroup pays for reading this area, if it has pages in swap. */
  findSwapper(areaIndex: number): number | undefined;
}

function sectionsOf(plan: Plan): Section[] {
  return plan.areas.map(({ area, firstRun, endRun }) => ({ firstRun, endRun, keepsZeros: isFileBacked(area) }));
}

function* areasOf(plan: Plan): Generator<ImageArea> {
  for (const { area, verdict } of plan.areas) {
    const { start, end, permissions, name } = area;
    const fileBacked = isFileBacked(area);
    const pgoff = fileBacked ? area.offset / BigInt(IMAGE_PAGE_BYTES) : 0n;
    yield { start, end, permissions, name, verdict, fileBacked, pgoff };
  }
}

/** The private pages of a process. */
export function pagesOf(plan: Plan, pid: number, memory: ProcessMemory): PageSource {
  return {
    save: plan.save,
    saveBytes: plan.saveBytes,
    sections: sectionsOf(plan),
    listAreas: () => areasOf(plan),
    async read(runs, data) {
      const mayBeShared = plan.includesShared && runs.some(({ areaIndex }) => plan.areas[areaIndex]?.area.sharedBytes);
      return mayBeShared ? memory.peekRuns(runs, data) : memory.readRuns(runs, data);
    },
    findSwapper: (areaIndex) => (plan.areas[areaIndex]?.area.swapBytes ? pid : undefined),
  };
}

export const batchesOf = (plan: Plan): Generator<PlannedRun[]> => cutIntoBatches(plan.save, sectionsOf(plan));

/** The pages to save, cut into what one record holds. */
export function* cutIntoBatches(
  save: RangeList,
  sections: readonly Section[],
  [from, to]: Range = ALL_ADDRESSES,
): Generator<PlannedRun[]> {
  const firstInSpan = save.findAbove(from);
  let batch: PlannedRun[] = [];
  let room = MAX_PAGES_PER_RECORD;
  for (const [areaIndex, { keepsZeros, firstRun, endRun }] of sections.entries()) {
    for (let index = Math.max(firstRun, firstInSpan); index < endRun && save.start(index) < to; index++) {
      for (let address = Math.max(from, save.start(index)), end = Math.min(to, save.end(index)); address < end; ) {
        const pages = Math.min(room, (end - address) / IMAGE_PAGE_BYTES);
        batch.push({ address, pages, areaIndex, keepsZeros });
        address += pages * IMAGE_PAGE_BYTES;
        room -= pages;
        // Without its zeros, a run of n pages is at most (n + 1) / 2 runs, and a record must hold them all.
        if (room === 0 || batch.length + (MAX_PAGES_PER_RECORD - room) > 2 * MAX_RUNS_PER_RECORD - 2) {
          yield batch;
          batch = [];
          room = MAX_PAGES_PER_RECORD;
        }
      }
    }
  }
  if (batch.length > 0) yield batch;
}

const ZEROS = Buffer.alloc(IMAGE_PAGE_BYTES);

export function isZeroPage(data: Buffer, at: number): boolean {
  return (
    data[at] === 0 &&
    data[at + IMAGE_PAGE_BYTES - 1] === 0 &&
    ZEROS.compare(data, at, at + IMAGE_PAGE_BYTES, 0, IMAGE_PAGE_BYTES) === 0
  );
}

/** Closes up `data` over its pages of zeros, and returns the runs that are left. */
export function dropZeroPages(batch: readonly PlannedRun[], data: Buffer): Run[] {
  const runs: Array<{ address: number; pages: number }> = [];
  let from = 0;
  let to = 0;
  for (const { address, pages, keepsZeros } of batch) {
    let open: (typeof runs)[number] | undefined;
    for (let page = 0; page < pages; page++, from += IMAGE_PAGE_BYTES) {
      if (!keepsZeros && isZeroPage(data, from)) {
        open = undefined;
        continue;
      }
      if (to < from) data.copyWithin(to, from, from + IMAGE_PAGE_BYTES);
      to += IMAGE_PAGE_BYTES;
      if (open) {
        open.pages++;
      } else {
        open = { address: address + page * IMAGE_PAGE_BYTES, pages: 1 };
        runs.push(open);
      }
    }
  }
  return runs;
}
