import { Failure } from '../../errors.ts';
import { MAX_RECORD_BYTES } from '../../image/format.ts';
import type { ByteSink } from '../../image/streams.ts';
import { BufferRing } from '../../sys/buffers.ts';
import type { Hold, Observer } from '../engine.ts';
import type { DumpFile } from './dump-file.ts';

const PIECES_IN_FLIGHT = 4;

export class ModuleHold implements Hold {
  readonly id: string;
  readonly maxImageBytes: number;

  constructor(private readonly file: DumpFile) {
    const { state, id, imageBytes } = file.status();
    if (state !== 'held') throw new Failure('refused', 'it is already dumped');
    this.id = id;
    this.maxImageBytes = imageBytes;
  }

  async writeImage(sink: ByteSink, observer: Observer): Promise<void> {
    await using ring = new BufferRing(PIECES_IN_FLIGHT, MAX_RECORD_BYTES);
    for (;;) {
      const buffer = await ring.take();
      observer.signal.throwIfAborted();
      const count = await this.file.read(buffer);
      if (count === 0) break;
      ring.lend(sink.write(buffer.subarray(0, count)).then(() => observer.advance(count)));
    }
    await ring.drain();
  }

  free(): Promise<void> {
    return this.file.tell('free');
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.file[Symbol.asyncDispose]();
  }
}
