// What a look at the GPUs finds. It is plain data, which crosses from the GPU reader as JSON.
import type { Vendor } from './cards.ts';

/** Each look puts off a GPU's sleep, so there must be time for it to fall asleep between two. */
export const SLEEPER_REST_MS = 30_000;

export interface GpuProcess {
  readonly pid: number;
  /** Absent where the driver doesn't say. */
  readonly bytes?: number;
  /** It has a CUDA context, and doesn't only draw. */
  readonly isCuda?: boolean;
  /** It draws. Only NVIDIA's driver says. */
  readonly isGraphics?: boolean;
  /** When the driver last saw it work on this GPU, by `Date.now()`. Only where `Gpu.tracksWorkSinceMs` is set. */
  readonly workedAtMs?: number;
}

export interface Gpu {
  readonly vendor: Vendor;
  readonly name: string;
  readonly uuid?: string;
  /** Why it was not looked at, in which case it has no figures. `resting` is beside another that is asleep. */
  readonly unread?: 'asleep' | 'resting' | 'failed';
  /** Absent where the GPU has no memory of its own, or its driver doesn't say. */
  readonly totalBytes?: number;
  readonly usedBytes?: number;
  readonly hasMig?: boolean;
  readonly hasMps?: boolean;
  /** From this time on, a process's work would have been seen. Absent where the lack of a sample proves nothing. */
  readonly tracksWorkSinceMs?: number;
  readonly processes: readonly GpuProcess[];
}

export interface GpuReading {
  /** NVIDIA's come first, in the order of `nvidia-smi`. */
  readonly gpus: readonly Gpu[];
  readonly nvidiaDriver?: string;
  /** Why some or all of the GPUs could not be read. */
  readonly problem?: string;
  /** By `Date.now()`. A GPU that may want to sleep is seldom looked at, so its figures can be this old. */
  readonly takenAtMs: number;
}

/** The parent's line to the GPU reader. */
export interface GpuRequest {
  readonly tracksWork: boolean;
}

/** What one process has on all the GPUs. */
export interface GpuUse {
  /** Undefined where a driver doesn't say. */
  readonly bytes: number | undefined;
  /** The part that is CUDA's, which a dump can take. */
  readonly cudaBytes: number;
}

const NO_USE: GpuUse = { bytes: 0, cudaBytes: 0 };

export function usesOf(reading: GpuReading | undefined): Map<number, GpuUse> {
  const uses = new Map<number, GpuUse>();
  for (const { pid, bytes, isCuda } of reading?.gpus.flatMap(({ processes }) => processes) ?? []) {
    const before = uses.get(pid) ?? NO_USE;
    uses.set(pid, {
      bytes: bytes === undefined || before.bytes === undefined ? undefined : before.bytes + bytes,
      cudaBytes: before.cudaBytes + (isCuda ? (bytes ?? 0) : 0),
    });
  }
  return uses;
}

/** Null where it is not known. A process that no GPU lists has 0, unless one of them could not be asked. */
export function gpuBytesOf(use: GpuUse | undefined, reading: GpuReading | undefined): number | null {
  if (use) return use.bytes ?? null;
  return reading?.problem === undefined && reading?.gpus.some(({ unread }) => !unread) ? 0 : null;
}
