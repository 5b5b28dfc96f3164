// What the policy knows of a GPU job's GPU.

export interface GpuRoom {
  /** `GPU 0`, numbered as by `nvidia-smi`. */
  readonly name: string;
  readonly index: number;
  readonly device: string;
  readonly totalBytes: number;
  readonly freeBytes: number;
  /** It has less than `--min-gpu-available`, beside what the jobs that wait for it need. */
  readonly isShort: boolean;
  /** No GPU job has been dumped or restored since it was read. */
  readonly isCurrent: boolean;
}

export interface JobGpu {
  /** What it has on its GPU or, once it is dumped, had. */
  readonly bytes: number;
  /** The GPU's UUID. */
  readonly device?: string;
  /** Absent while the driver doesn't say. */
  readonly room?: GpuRoom;
  /** The driver's first answer is still to come. */
  readonly isAwaited?: boolean;
  /** The driver lists it. A dump that was cut short may have left it there. */
  readonly isOnGpu?: boolean;
  /** When it last worked on the GPU, at the latest. Absent if work could go unseen. */
  readonly workedAt?: number;
}

/** What a dump under way may yet take of RAM, before it frees any. */
export function passingBytes(job: { gpu?: JobGpu; rssBytes: number; ownBytes: number }): number {
  return job.gpu ? Math.max(0, job.gpu.bytes - Math.max(0, job.rssBytes - job.ownBytes)) : 0;
}
