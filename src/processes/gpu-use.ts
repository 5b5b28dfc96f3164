import { type GpuReading, usesOf } from '../gpu/reading.ts';
import type { Process } from './process.ts';

/** Gives each process what a reading says of it. Without a GPU there is no reading, and nothing to do. */
export function creditGpuUse(processes: readonly Process[], reading: GpuReading | undefined): void {
  if (!reading) return;
  const uses = usesOf(reading);
  for (const process of processes) process.gpuUse = uses.get(process.pid);
}
