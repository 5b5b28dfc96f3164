import { roundUp } from '../proc/page.ts';
import { callAsync } from '../sys/libc.ts';
import { IMAGE_PAGE_BYTES, MAX_RECORD_BYTES } from './format.ts';
import type { ByteSink } from './streams.ts';
import { zstdLibrary } from './zstd.ts';
import { PARAMETERS, type Setting, Tuning } from './zstd-tuning.ts';

const FRAME_CAPACITY = MAX_RECORD_BYTES + MAX_RECORD_BYTES / 128;

interface Compressor {
  readonly context: number;
  readonly frame: Buffer;
}

/** Makes one frame of each write. Writes that are in flight together are compressed in parallel. */
export class ZstdSink implements ByteSink, Disposable {
  private readonly zstd = zstdLibrary();
  private readonly idle: Compressor[] = [];
  private readonly tuning = new Tuning();
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly sink: ByteSink) {}

  async write(bytes: Buffer): Promise<void> {
    const compressors = this.tuning.next(bytes.length).map((setting) => this.takeCompressor(setting));
    const compressed = Promise.all(
      compressors.map(({ context, frame }) =>
        callAsync(this.zstd.compress, context, frame, frame.length, bytes, bytes.length),
      ),
    );
    const handed = Promise.all([compressed, this.turn]).then(([lengths]) => {
      for (const length of lengths) if (length < 0) throw new Error(`zstd: ${this.zstd.errorName(length)}`);
      const best = this.tuning.judge(bytes.length, lengths);
      return { written: this.sink.write((compressors[best] as Compressor).frame.subarray(0, lengths[best])) };
    });
    this.turn = handed;
    try {
      await (await handed).written;
    } finally {
      await compressed;
      this.idle.push(...compressors);
    }
  }

  [Symbol.dispose](): void {
    for (const { context } of this.idle.splice(0)) this.zstd.freeCompressor(context);
  }

  private takeCompressor(setting: Setting): Compressor {
    const compressor = this.idle.pop() ?? {
      context: this.zstd.newCompressor(),
      frame: Buffer.allocUnsafeSlow(FRAME_CAPACITY),
    };
    for (const [name, parameter] of Object.entries(PARAMETERS)) {
      this.zstd.setParameter(compressor.context, parameter, setting[name as keyof Setting]);
    }
    return compressor;
  }
}

const SKIPPABLE_MAGIC = 0x184d2a50;
const SKIPPABLE_HEADER_BYTES = 8;

/** A frame that every decompressor passes over, and that brings a stream of `bytes` to a whole page. */
export function paddingAfter(bytes: number): Buffer {
  const frame = Buffer.alloc(roundUp(bytes + SKIPPABLE_HEADER_BYTES, IMAGE_PAGE_BYTES) - bytes);
  frame.writeUInt32LE(SKIPPABLE_MAGIC);
  frame.writeUInt32LE(frame.length - SKIPPABLE_HEADER_BYTES, 4);
  return frame;
}
