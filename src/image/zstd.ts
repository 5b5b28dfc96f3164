// Node 20 has no zstd, so this calls the system's library.
import { Failure } from '../errors.ts';
import { awaitedLater } from '../sys/buffers.ts';
import { addressOf, type CFunction, callAsync, koffi, lazily } from '../sys/libc.ts';
import { readU64, writeU64 } from '../sys/u64.ts';
import { damaged, MAX_RECORD_BYTES } from './format.ts';
import type { ByteSink, Chunks } from './streams.ts';

const LEVEL = 3;
const FRAME_CAPACITY = MAX_RECORD_BYTES + MAX_RECORD_BYTES / 128;

const library = lazily(() => {
  try {
    // Node 22 exports another version of zstd, which the library's calls to itself must not reach.
    const zstd = koffi().load('libzstd.so.1', { deep: true });
    const bind = (prototype: string): CFunction => zstd.func(prototype) as unknown as CFunction;
    // Sizes are declared signed, which makes the library's errors negative.
    return {
      newCompressor: bind('intptr_t ZSTD_createCCtx()'),
      freeCompressor: bind('long ZSTD_freeCCtx(intptr_t)'),
      compress: bind('long ZSTD_compressCCtx(intptr_t, void *, size_t, void *, size_t, int)'),
      newDecompressor: bind('intptr_t ZSTD_createDCtx()'),
      freeDecompressor: bind('long ZSTD_freeDCtx(intptr_t)'),
      decompress: bind('long ZSTD_decompressStream(intptr_t, void *, void *)'),
      errorName: bind('const char *ZSTD_getErrorName(long)'),
    };
  } catch {
    throw new Failure('failed', 'libzstd.so.1 is missing', "Install your distribution's zstd library (libzstd1).");
  }
});

export function hasZstd(): boolean {
  try {
    return Boolean(library());
  } catch {
    return false;
  }
}

interface Compressor {
  readonly context: number;
  readonly frame: Buffer;
}

/** Makes one frame of each write. Writes that are in flight together are compressed in parallel. */
export class ZstdSink implements ByteSink, Disposable {
  private readonly zstd = library();
  private readonly idle: Compressor[] = [];
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly sink: ByteSink) {}

  async write(bytes: Buffer): Promise<void> {
    const compressor = this.idle.pop() ?? {
      context: this.zstd.newCompressor(),
      frame: Buffer.allocUnsafeSlow(FRAME_CAPACITY),
    };
    const { context, frame } = compressor;
    const compressed = callAsync(this.zstd.compress, context, frame, frame.length, bytes, bytes.length, LEVEL);
    const handed = Promise.all([compressed, this.turn]).then(([length]) => {
      if (length < 0) throw new Error(`zstd: ${this.zstd.errorName(length)}`);
      return { written: this.sink.write(frame.subarray(0, length)) };
    });
    this.turn = handed;
    try {
      await (await handed).written;
    } finally {
      await compressed;
      this.idle.push(compressor);
    }
  }

  [Symbol.dispose](): void {
    for (const { context } of this.idle.splice(0)) this.zstd.freeCompressor(context);
  }
}

/** ZSTD_inBuffer and ZSTD_outBuffer: pointer, size and position. */
class Cursor {
  readonly struct = Buffer.allocUnsafeSlow(24).fill(0);
  buffer: Buffer = Buffer.alloc(0);

  point(buffer: Buffer): void {
    this.buffer = buffer;
    writeU64(this.struct, addressOf(buffer), 0);
    writeU64(this.struct, buffer.length, 8);
    writeU64(this.struct, 0, 16);
  }

  get position(): number {
    return readU64(this.struct, 16);
  }

  get isAtEnd(): boolean {
    return this.position === this.buffer.length;
  }
}

/** Decompresses any zstd stream with a window of up to 128 MiB, one step ahead of its reader. */
export async function* unzstd(chunks: Chunks): Chunks {
  const zstd = library();
  const context = zstd.newDecompressor();
  const iterator = chunks[Symbol.asyncIterator]();
  const [input, output] = [new Cursor(), new Cursor()];
  let inFrame = false;

  const fill = async (buffer: Buffer): Promise<Buffer> => {
    // With its output full, the library may hold more although it has taken all of the input.
    let mayHoldMore = inFrame;
    output.point(buffer);
    while (!output.isAtEnd) {
      if (input.isAtEnd && !mayHoldMore) {
        const next = await iterator.next();
        if (next.done && inFrame) throw new Failure('bad-image', 'the compressed image is cut short');
        if (next.done) break;
        if (next.value.length === 0) continue;
        input.point(next.value);
      }
      const hint = await callAsync(zstd.decompress, context, output.struct, input.struct);
      if (hint < 0) throw damaged(`zstd says "${zstd.errorName(hint)}"`);
      inFrame = hint > 0;
      mayHoldMore = false;
      // One frame of ours is one record: hand it over whole, and the next is decompressed straight into place.
      if (!inFrame && output.position > 0) break;
    }
    return buffer.subarray(0, output.position);
  };

  let [front, back] = [Buffer.allocUnsafeSlow(MAX_RECORD_BYTES), Buffer.allocUnsafeSlow(MAX_RECORD_BYTES)];
  let pending = fill(front);
  try {
    for (let chunk = await pending; chunk.length > 0; chunk = await pending) {
      [front, back] = [back, front];
      pending = awaitedLater(fill(front));
      yield chunk;
    }
  } finally {
    // The step ahead may be waiting on a pipe, so it is not awaited.
    const cleanUp = (): unknown => zstd.freeDecompressor(context) || iterator.return?.();
    awaitedLater(pending.then(cleanUp, cleanUp));
  }
}
