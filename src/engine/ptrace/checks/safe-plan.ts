// Planning the dump of a held process, around whatever else can reach its pages.
import type { Plan } from '../../../areas/plan.ts';
import type { Target } from '../../../proc/target.ts';
import type { HoldOptions } from '../../engine.ts';
import { isGpuDevice } from '../../gpu/devices.ts';
import { checkHasNoSharer, checkHazards, pinnedRefusal } from '../../hazards/index.ts';
import { ringsAmong } from '../../hazards/io-uring.ts';
import { listOpenFiles } from '../../hazards/subject.ts';
import { readPlan } from '../../plan.ts';
import type { Attachment } from '../holding/attach.ts';
import type { HeldThread } from '../holding/threads.ts';
import { Freeing } from '../parking/freeing.ts';
import { findPinnedPages } from './pinned-pages.ts';
import { settleRings } from './settle-rings.ts';

export interface SafePlan {
  readonly plan: Plan;
  /** Nothing shows which of its shared pages are pinned. */
  readonly mayPin: boolean;
}

export async function planSafely(
  target: Target,
  attachment: Attachment,
  threads: readonly HeldThread[],
  options: HoldOptions & { readonly hasRingWorkers: boolean },
): Promise<SafePlan> {
  const { pid } = target;
  const { tid, tids, slot } = attachment;
  checkHasNoSharer(pid, tid);
  let files = listOpenFiles(tids);
  const rings = ringsAmong(files);
  // It has never been in user space, and can make no call.
  const hasKernelThread = threads.some(({ registers }) => registers.pc === 0);
  if (rings.length > 0 && !hasKernelThread) {
    await settleRings(pid, attachment, threads, rings);
    // A request may have opened one.
    files = listOpenFiles(tids);
  }
  const keep = threads.flatMap((thread) => thread.keep);
  const plan = readPlan(tid, options, keep);
  const areas = plan.areas.map(({ area }) => area);
  const counts = (one: { readonly name: string }): boolean => !options.ignoresGpu || !isGpuDevice(one);
  const { hasRingWorkers } = options;
  const pinning = checkHazards({ pid, tid, files: files.filter(counts), areas: areas.filter(counts), hasRingWorkers });
  if (hasKernelThread) throw pinnedRefusal('a kernel thread works for its vhost device');
  if (!pinning?.bytes) return { plan, mayPin: pinning !== undefined };
  // It refuses a process that is near its limit on CPU time, which the fork counts against too.
  new Freeing(pid, threads, slot.stub, plan.free);
  const pinned = await findPinnedPages(target, attachment, threads, plan, pinning);
  return { plan: pinned.length > 0 ? readPlan(tid, options, [...keep, ...pinned]) : plan, mayPin: true };
}
