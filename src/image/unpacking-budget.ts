// Compressed data can make work without end, and give nothing for it: empty frames, skippable ones, or a name that never
// ends, all packed once more. So the work must stay in step with the file that comes in and the image that comes out.
import { Failure } from '../errors.ts';
import type { Chunks } from './streams.ts';

/** It covers what the layers read ahead. */
const HEAD_START_BYTES = 16 * 2 ** 20;
/** A frame of dumptop's own holds at least this much, or pads the file to as much. */
const FRAME_COST_BYTES = 4096;
/** Each byte may pass between three layers, and pay for its frames too. */
const WORK_PER_BYTE = 8;

export class UnpackingBudget {
  private bytes = HEAD_START_BYTES;

  constructor(private readonly signal?: AbortSignal) {}

  /** For the file, and for the plain image. */
  async *earning(chunks: Chunks): Chunks {
    for await (const chunk of chunks) {
      this.spend(-WORK_PER_BYTE * chunk.length);
      yield chunk;
    }
  }

  /** For what comes out of a layer. */
  async *spending(chunks: Chunks): Chunks {
    for await (const chunk of chunks) {
      this.spend(chunk.length);
      yield chunk;
    }
  }

  spendOnFrame(): void {
    this.spend(FRAME_COST_BYTES);
  }

  private spend(bytes: number): void {
    this.signal?.throwIfAborted();
    this.bytes -= bytes;
    if (this.bytes >= 0) return;
    throw new Failure(
      'bad-image',
      'the compressed image is almost all empty frames or padding',
      'If you trust it, unpack it first with zstd or gzip.',
    );
  }
}
