// How much is missing on the GPU that a command would use.
import { Failure } from '../../errors.ts';
import type { Lack } from '../../processes/proposal.ts';
import { parseSize } from '../../text/sizes.ts';
import type { GpuJobs } from '../gpu-jobs.ts';
import type { GpuRoom } from '../policy/job-gpu.ts';
import type { Lacks } from './need.ts';

export class GpuNeed implements Lacks {
  readonly marginBytes = 0;

  /** `text` has passed `checkNeed`. */
  constructor(
    private readonly text: string,
    private readonly gpus: GpuJobs,
  ) {}

  findLacks(freedIn: (pool: string) => number): Lack[] {
    const { name, totalBytes, freeBytes } = this.findRoom();
    const bytes =
      parseSize(this.text.replace('+', ''), totalBytes) - (this.text.startsWith('+') ? freedIn(name) : freeBytes);
    return bytes > 0 ? [{ pool: name, bytes }] : [];
  }

  /** CUDA's first device, by its number or the start of its UUID. */
  private findRoom(): GpuRoom {
    const { rooms, problem } = this.gpus;
    const wanted = (process.env.CUDA_VISIBLE_DEVICES ?? '0').split(',')[0]?.trim() ?? '';
    const room = rooms.find(
      ({ index, device }) => `${index}` === wanted || (wanted.startsWith('GPU-') && device.startsWith(wanted)),
    );
    if (room) return room;
    if (rooms.length === 0 || problem)
      throw new Failure('failed', `the GPU's room is unknown: ${problem ?? 'no NVIDIA GPU gives its figures'}`);
    const remedy = 'Give it the number or the UUID that nvidia-smi -L shows.';
    throw new Failure('usage', `CUDA_VISIBLE_DEVICES names no GPU with ${JSON.stringify(wanted)}`, remedy);
  }
}
