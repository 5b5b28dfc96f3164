// Which GPU jobs are known to come back, and whether their memory has somewhere to go.
import { Failure } from '../../errors.ts';
import type { Area } from '../../proc/smaps.ts';
import { isInFamilyOf, readStat } from '../../proc/stat.ts';
import type { Target } from '../../proc/target.ts';
import { formatBytes } from '../../text/sizes.ts';
import { Demand, findShortage } from '../fit.ts';
import type { GpuSurvey } from './survey.ts';
import { countUnifiedMappings } from './traces.ts';

/** What a process has on its one GPU. */
export interface GpuUse {
  /** The GPU's UUID. */
  readonly device: string;
  readonly bytes: number;
}

export const FIRST_DRIVER = 570;
/** A GPU's own count was measured to be 9 MiB above that of its one process. */
const UNCOUNTED_BYTES = 16 * 2 ** 20;
/** With page tables, and a little for what the driver keeps beside the copy. */
const RAM_OVERHEAD = 1.02;

export function gpuRefusal(cause: string): Failure {
  return new Failure('refused', `${cause}, and such a GPU job is not known to come back`);
}

export function checkCpu(arch: string = process.arch): void {
  if (arch !== 'x64') throw gpuRefusal(`it uses a GPU on ${arch}`);
}

export function checkMappings(areas: readonly Area[]): void {
  if (countUnifiedMappings(areas) > 1) throw gpuRefusal('it seems to use managed memory');
  const shared = areas.find(({ name }) => /^\/dev\/shm\/(cuda|nccl)/i.test(name));
  if (shared) throw gpuRefusal(`it may share GPU memory with another process, through ${shared.name}`);
}

function areRelated(pid: number, other: number): boolean {
  const group = readStat(pid)?.processGroup;
  return isInFamilyOf(pid, other) || isInFamilyOf(other, pid) || (!!group && group === readStat(other)?.processGroup);
}

/** `members` are all that are dumped as one with the process. Throws the refusal, if there is one. */
export function judgeUse(pid: number, members: readonly number[], { driverVersion, gpus }: GpuSurvey): GpuUse {
  if (!(Number.parseInt(driverVersion, 10) >= FIRST_DRIVER))
    throw new Failure('refused', `it uses a GPU, and driver ${driverVersion} can't give a job's memory back`, UPGRADE);
  const used = gpus.filter(({ processes }) => processes.some((one) => one.pid === pid));
  const [gpu] = used;
  // Under either, NVML may list nobody, or the server in the job's place.
  if ((gpu ? used : gpus).some(({ isMig }) => isMig)) throw gpuRefusal('its GPU is divided by MIG');
  if ((gpu ? used : gpus).some(({ hasMps }) => hasMps)) throw gpuRefusal('its GPU is shared through MPS');
  if (!gpu) throw gpuRefusal("the GPU's driver doesn't list it");
  if (used.length > 1) throw gpuRefusal(`it uses ${used.length} GPUs`);
  const entries = gpu.processes.filter((one) => one.pid === pid);
  if (entries.some(({ isGraphics }) => isGraphics)) throw gpuRefusal('it uses its GPU for graphics');
  const partner = gpus
    .flatMap(({ processes }) => processes)
    .find((other) => other.pid !== pid && (members.includes(other.pid) || areRelated(pid, other.pid)));
  if (partner) throw gpuRefusal(`it may share GPU memory with process ${partner.pid}, which uses a GPU too`);
  const bytes = entries[0]?.bytes;
  if (!bytes || gpu.freeBytes === undefined) throw gpuRefusal("the GPU's driver doesn't say how much memory it has");
  return { device: gpu.uuid, bytes };
}

const UPGRADE = `That needs driver ${FIRST_DRIVER} or later.`;

/** Nothing overrides it: the job itself makes the copy, so the OOM killer would take the job. */
export function checkFitsInRam(target: Target, { bytes }: GpuUse): void {
  const demand = new Demand(target);
  const shortage = findShortage(() => demand.atWorst(RAM_OVERHEAD * (bytes + UNCOUNTED_BYTES)));
  if (!shortage) return;
  const { name, roomBytes } = shortage.pool;
  throw new Failure(
    'no-room',
    `its ${formatBytes(bytes)} on the GPU must pass through memory, and ${name} has ${formatBytes(roomBytes)} available`,
    'Make room first.',
  );
}

export function noRoomOnGpu(cause: string): Failure {
  return new Failure('no-room', cause, 'Restore it when the GPU has room.');
}

/** Nothing overrides it: a Restore that finds no room leaves the job stuck until it is undone. */
export function checkFitsOnGpu({ device, bytes }: GpuUse, { gpus }: GpuSurvey): void {
  const freeBytes = gpus.find(({ uuid }) => uuid === device)?.freeBytes;
  if (freeBytes === undefined)
    throw new Failure('not-found', `its GPU, ${device}, is out of sight`, 'Restore it from where that GPU shows.');
  const neededBytes = bytes + UNCOUNTED_BYTES;
  if (freeBytes < neededBytes)
    throw noRoomOnGpu(`it needs ${formatBytes(neededBytes)} on its GPU, which has ${formatBytes(freeBytes)} free`);
}

/** Or else the GPU, left just as it is, would never pass that check. An image rounds the job's bytes up to a MiB. */
export function checkCouldReturn({ device }: GpuUse, { gpus }: GpuSurvey): void {
  const freeBytes = gpus.find(({ uuid }) => uuid === device)?.freeBytes ?? 0;
  const spareBytes = UNCOUNTED_BYTES + 2 ** 20;
  if (freeBytes >= spareBytes) return;
  throw new Failure(
    'no-room',
    `its GPU has ${formatBytes(freeBytes)} free, and a restore needs ${formatBytes(spareBytes)} to spare`,
    'Free that much on the GPU first, as torch.cuda.empty_cache() does.',
  );
}
