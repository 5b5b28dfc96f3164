// When a GPU job may go, and when it may come back. It goes only whole and at rest: its GPU's memory passes through RAM,
// so its dump is no cure for a shortage of RAM.
import { formatBytes } from '../../text/sizes.ts';
import type { JobGpu } from './job-gpu.ts';
import type { JobView, Projection } from './projection.ts';

/** What a restore asks for beyond the job's own bytes, with the rounding in an image's header. */
const MARGIN_BYTES = 17 * 2 ** 20;
/** A hung driver keeps each waiting, and other jobs need the rest of the children. */
const MAX_RESTORES = 2;
/** With page tables, and what the driver keeps beside the copy. */
const RAM_OVERHEAD = 1.05;

/** Its threads may be running with the GPU locked, and would take the input that should wake it. */
export const CUT_SHORT = { cause: 'input', reason: 'its dump was cut short' } as const;

export const neededOnGpu = ({ bytes, isOnGpu }: JobGpu): number => (isOnGpu ? 0 : bytes + MARGIN_BYTES);

/** `10 MiB on GPU 0, which has 2 MiB free`, if that is known to keep a dumped job away. */
export function describeGpuLack({ gpu }: JobView): string | undefined {
  if (!gpu?.room || neededOnGpu(gpu) <= gpu.room.freeBytes) return undefined;
  return `${formatBytes(neededOnGpu(gpu))} on ${gpu.room.name}, which has ${formatBytes(gpu.room.freeBytes)} free`;
}

export function describeGpuDoubt({ gpu }: JobView): string | undefined {
  return gpu && gpu.workedAt === undefined ? "the GPU's driver doesn't say whether it has work there" : undefined;
}

/** One goes at a time, and only if its copy in RAM crosses no line. */
export function mayLeaveGpu(projection: Projection, job: JobView): boolean {
  const { gpu, target, title } = job;
  if (!gpu) return true;
  if (!gpu.isOnGpu) {
    const reason = `${title} is left alone: it uses a GPU, and the driver doesn't say how much of it`;
    if (!gpu.isAwaited) projection.warn(`gpu unlisted ${target.pid}`, reason, job);
    return false;
  }
  if (projection.inPhase('dumping').some((other) => other.gpu)) return false;
  const pools = projection.poolsOf(job).filter(({ kind }) => kind === 'memory');
  const tight = pools.find((pool) => projection.spareBytes(pool) < RAM_OVERHEAD * gpu.bytes);
  if (!tight) return true;
  const cause = `its ${formatBytes(gpu.bytes)} on the GPU must pass through memory, which ${tight.name} can't spare`;
  projection.warn(`gpu passage ${target.pid}`, `${title} is left alone: ${cause}`, job);
  return false;
}

/** Where the room is unknown, the restore finds out. */
export function mayReturnToGpu(projection: Projection, job: JobView): boolean {
  const { gpu, wakeRequest, target } = job;
  if (!gpu) return true;
  const lack = describeGpuLack(job);
  if (lack && gpu.room?.isCurrent && wakeRequest && !job.isStopped)
    projection.warn(`gpu room ${target.pid} ${job.phaseSince}`, describeGpuWait(job, lack), job);
  const returning = projection.inPhase('restoring').filter((other) => other.gpu);
  const isRaced = returning.some((other) => other.gpu?.device === gpu.device);
  return !lack && !gpu.isAwaited && !isRaced && returning.length < MAX_RESTORES;
}

export function describeGpuWait({ title, wakeRequest }: JobView, lack: string): string {
  return `${title} is needed, as ${wakeRequest?.reason}, and waits for room: ${lack}`;
}
