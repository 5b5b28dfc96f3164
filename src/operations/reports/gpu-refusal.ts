// What the engine would say of a GPU job, as far as that shows without holding the job.
import { checkCpu, checkMappings, judgeUse } from '../../engine/gpu/checks.ts';
import type { GpuSurvey } from '../../engine/gpu/survey.ts';
import { toFailure } from '../../errors.ts';
import { type GpuReading, usesOf } from '../../gpu/reading.ts';
import type { Area } from '../../proc/smaps.ts';

function surveyOf({ gpus, nvidiaDriver = '' }: GpuReading): GpuSurvey {
  return {
    driverVersion: nvidiaDriver,
    gpus: gpus
      .filter(({ vendor }) => vendor === 'NVIDIA')
      .map(({ uuid = '', totalBytes, usedBytes = 0, hasMig = false, hasMps = false, processes }) => ({
        uuid,
        freeBytes: totalBytes === undefined ? undefined : totalBytes - usedBytes,
        isMig: hasMig,
        hasMps,
        processes: processes.map(({ pid, bytes, isGraphics }) => ({ pid, bytes, isGraphics })),
      })),
  };
}

/** Null also for a process with nothing on a GPU. `members` are all that would be dumped as one with it. */
export function foreseeGpuRefusal(
  pid: number,
  members: readonly number[],
  areas: readonly Area[],
  reading: GpuReading | undefined,
): string | null {
  const use = usesOf(reading).get(pid);
  if (!reading || !use) return null;
  if (use.bytes && use.cudaBytes === 0) return "only CUDA's memory can be dumped";
  try {
    checkCpu();
    checkMappings(areas);
    judgeUse(pid, members, surveyOf(reading));
    return null;
  } catch (error) {
    return toFailure(error).message;
  }
}
