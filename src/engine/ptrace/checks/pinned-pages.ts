// Finding the private pages that a driver or a request has pinned. A fork shares every page with the child but those,
// which it copies at once. So while a child lives, a page that only one process maps is pinned.
import type { AreaPlan, Plan } from '../../../areas/plan.ts';
import { type Range, RangeList } from '../../../areas/ranges.ts';
import { hasUserfaultfd } from '../../../areas/verdict.ts';
import { Failure } from '../../../errors.ts';
import { isKernelAtLeast } from '../../../proc/kernel.ts';
import { PAGE_BYTES } from '../../../proc/page.ts';
import { EXCLUSIVE, Pagemap, PRESENT } from '../../../proc/pagemap.ts';
import { bytesField, readText } from '../../../proc/read.ts';
import type { Area } from '../../../proc/smaps.ts';
import type { Target } from '../../../proc/target.ts';
import { sum } from '../../../text/figures.ts';
import { formatBytes } from '../../../text/sizes.ts';
import { Demand, findShortage } from '../../fit.ts';
import type { Pinning } from '../../hazards/index.ts';
import { chooseForker, withChild } from '../calls-in-place/brief-child.ts';
import { type Calls, duringCall, findCallRefusal } from '../calls-in-place/call-in-place.ts';
import { findFreePlaces } from '../calls-in-place/code-places.ts';
import type { Attachment } from '../holding/attach.ts';
import { PassingRefusal } from '../holding/passing-refusal.ts';
import type { HeldThread } from '../holding/threads.ts';

const MADV_DONTFORK = 10;
const MADV_DOFORK = 11;
const WINDOW_PAGES = 512;
/** The kernel's own records: of an area, and of a process. */
const COST_BYTES = { area: 512, child: 2 ** 20 } as const;
/** A smaller area is not worth two calls. */
const LARGE_AREA_BYTES = 2 ** 20;

/** As pagemap shows them in either process: the copy in the child is a small page, whose count is always exact. */
function findUnshared(plan: Plan, tid: number, child: number): Range[] {
  using own = new Pagemap(tid);
  using copy = new Pagemap(child);
  const found = new RangeList();
  const isUnshared = (flags = 0): boolean => (flags & PRESENT) !== 0 && (flags & EXCLUSIVE) !== 0;
  for (const { area, firstRun, endRun } of plan.areas) {
    let window = { start: 0, end: 0, tables: [] as Int32Array[] };
    for (let run = firstRun; run < endRun; run++) {
      for (let address = plan.save.start(run); address < plan.save.end(run); address += PAGE_BYTES) {
        if (address >= window.end) {
          const pages = Math.min(WINDOW_PAGES, (area.end - address) / PAGE_BYTES);
          const tables = [own.read(address, pages), copy.read(address, pages)];
          window = { start: address, end: address + pages * PAGE_BYTES, tables };
        }
        const flagsAt = (2 * (address - window.start)) / PAGE_BYTES + 1;
        if (window.tables.some((table) => isUnshared(table[flagsAt]))) found.add(address, address + PAGE_BYTES);
      }
    }
  }
  return [...found];
}

/** The program leaves it out of forks, but it is worth letting in. */
function isWorthLettingIn({ area, saveBytes }: AreaPlan): boolean {
  return area.flags.includes('dc') && saveBytes >= LARGE_AREA_BYTES;
}

/** A fork copies the pinned pages of these, whether or not the dump would take them. */
function isForked(planned: AreaPlan): boolean {
  const { area } = planned;
  if (area.flags.includes('wf')) return false;
  return area.flags.includes('dc') ? isWorthLettingIn(planned) : !hasUserfaultfd(area);
}

/** The child's page tables and copies come from the process's own pools, where the OOM killer would take the process. */
function checkRoom(target: Target, tid: number, plan: Plan, pinning: Pinning): void {
  const tableBytes = bytesField(readText(`/proc/${tid}/status`) ?? '', 'VmPTE');
  const forkedBytes = sum(plan.areas.filter(isForked), ({ area }) => area.anonBytes);
  const bytes =
    Math.min(pinning.bytes, forkedBytes) + tableBytes + plan.areas.length * COST_BYTES.area + COST_BYTES.child;
  const demand = new Demand(target);
  const full = findShortage(() => demand.atWorst(bytes))?.pool;
  if (!full) return;
  throw new Failure(
    'refused',
    `that may need ${formatBytes(bytes)}, and ${full.name} has ${formatBytes(full.roomBytes)}`,
  );
}

function advise({ start, end }: Area, advice: number, before: number): Calls {
  return {
    call: { name: 'madvise', args: [start, end - start, advice] },
    undo: { name: 'madvise', args: [start, end - start, before] },
  };
}

/**
 * A fork may wait for the handler of a userfaultfd area, which is held, so those are left out of it. The largest areas
 * that the program leaves out, such as QEMU's guest, are let in, or all of their pages would look pinned.
 */
function listAdvice(attachment: Attachment, thread: HeldThread, plan: Plan): Calls[] {
  const needed = plan.areas
    .filter(({ area }) => !area.flags.includes('dc') && hasUserfaultfd(area))
    .map(({ area }) => advise(area, MADV_DONTFORK, MADV_DOFORK));
  const useful = plan.areas
    .filter(isWorthLettingIn)
    .sort((a, b) => b.saveBytes - a.saveBytes)
    .map(({ area }) => advise(area, MADV_DOFORK, MADV_DONTFORK))
    .filter((calls) => !findCallRefusal(attachment, thread, calls));
  // The fork takes one too.
  const room = findFreePlaces(attachment, needed.length + useful.length + 1).length - 1;
  if (needed.length > room) throw new Failure('refused', 'it has too many userfaultfd areas to leave out of that');
  return [...needed, ...useful].slice(0, room);
}

async function probe(target: Target, attachment: Attachment, threads: readonly HeldThread[], plan: Plan) {
  const thread = chooseForker(attachment, threads);
  const forkAfter = ([calls, ...rest]: readonly Calls[]): Promise<Range[]> => {
    if (!calls) return withChild(target.pid, attachment, thread, (child) => findUnshared(plan, attachment.tid, child));
    return duringCall(attachment, thread, calls, (result) => {
      if (result < 0) throw new Failure('refused', "one of its areas can't be made ready for that");
      return forkAfter(rest);
    });
  };
  return forkAfter(listAdvice(attachment, thread, plan));
}

/** Among the pages that `plan` saves. It may give more than are pinned: whole huge pages, and areas that no fork copies. */
export async function findPinnedPages(
  target: Target,
  attachment: Attachment,
  threads: readonly HeldThread[],
  plan: Plan,
  pinning: Pinning,
): Promise<Range[]> {
  try {
    // Until then a pinned page could be shared, or leave the page tables.
    if (!isKernelAtLeast(5, 19)) throw new Failure('refused', 'that needs Linux 5.19');
    checkRoom(target, attachment.tid, plan, pinning);
    return await probe(target, attachment, threads, plan);
  } catch (error) {
    if (!(error instanceof Failure) || error.kind !== 'refused') throw error;
    const cause = `it ${pinning.cause}, and must fork to show which pages are pinned, but ${error.message}`;
    if (error instanceof PassingRefusal) throw new PassingRefusal(cause, error.remedy, error.leastTries);
    throw new Failure('refused', cause, error.remedy || 'Use the module.');
  }
}
