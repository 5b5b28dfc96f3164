// What NVML says of every GPU, as plain data. Only the caller's process reads it.
import { Nvml, type NvmlProcess } from '../../gpu/nvml.ts';

export interface SurveyedGpu {
  readonly uuid: string;
  readonly freeBytes?: number;
  readonly isMig: boolean;
  readonly hasMps: boolean;
  readonly processes: ReadonlyArray<NvmlProcess & { readonly isGraphics?: boolean }>;
}

export interface GpuSurvey {
  readonly driverVersion: string;
  readonly gpus: readonly SurveyedGpu[];
}

let nvml: Nvml | undefined;

function surveyGpu(library: Nvml, device: number): SurveyedGpu {
  const graphics = library.processes(device, 'Graphics').map((one) => ({ ...one, isGraphics: true }));
  return {
    uuid: library.uuid(device),
    isMig: library.hasMig(device),
    hasMps: library.processes(device, 'MPSCompute').length > 0,
    processes: [...library.processes(device, 'Compute'), ...graphics],
    freeBytes: library.memory(device)?.freeBytes,
  };
}

export function surveyGpus(): GpuSurvey {
  nvml ??= new Nvml();
  const library = nvml;
  return { driverVersion: library.driverVersion(), gpus: library.devices().map((one) => surveyGpu(library, one)) };
}
