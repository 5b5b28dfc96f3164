import { formatDuration } from './durations.ts';
import { formatBytes } from './sizes.ts';

/** `512 MiB of 1.0 GiB, 410 MiB/s, 1 s left` */
export function describeProgress(doneBytes: number, totalBytes: number, elapsedMs: number): string {
  const amount = `${formatBytes(doneBytes)} of ${formatBytes(totalBytes)}`;
  if (doneBytes === 0 || elapsedMs <= 0) return amount;
  const bytesPerMs = doneBytes / elapsedMs;
  return `${amount}, ${formatBytes(bytesPerMs * 1000)}/s, ${formatDuration((totalBytes - doneBytes) / bytesPerMs)} left`;
}
