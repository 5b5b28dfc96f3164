import { Failure } from '../errors.ts';
import { awaitedLater } from '../sys/buffers.ts';
import { addressOf, callAsync } from '../sys/libc.ts';
import { BufferPool, release } from '../sys/pool.ts';
import { readU64, writeU64 } from '../sys/u64.ts';
import { damaged, MAX_RECORD_BYTES } from './format.ts';
import type { Chunks } from './streams.ts';
import { zstdLibrary } from './zstd.ts';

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

/** The library's functions return this number, negated. */
const ZSTD_ERROR_WINDOW_TOO_LARGE = 16;

function explain(code: number): Failure {
  if (code !== -ZSTD_ERROR_WINDOW_TOO_LARGE) return damaged(`zstd says "${zstdLibrary().errorName(code)}"`);
  return new Failure(
    'bad-image',
    "the image was packed with a zstd window above dumptop's limit of 128 MiB",
    'Unpack it with `zstd -d --long=31 FILE`.',
  );
}

/** Decompresses any zstd stream with a window of up to 128 MiB, one step ahead of its reader. `onFrame` may throw. */
export async function* unzstd(chunks: Chunks, onFrame: () => void): Chunks {
  const zstd = zstdLibrary();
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
      if (hint < 0) throw explain(hint);
      inFrame = hint > 0;
      if (!inFrame) onFrame();
      mayHoldMore = false;
      // One frame of ours is one record: hand it over whole, and the next is decompressed straight into place.
      if (!inFrame && output.position > 0) break;
    }
    return buffer.subarray(0, output.position);
  };

  const pool = new BufferPool(MAX_RECORD_BYTES);
  let pending = fill(pool.take());
  try {
    for (let chunk = await pending; chunk.length > 0; chunk = await pending) {
      pending = awaitedLater(fill(pool.take()));
      yield chunk;
      release(chunk);
    }
  } finally {
    // The step ahead may be waiting on a pipe, so it is not awaited.
    const cleanUp = (): unknown => zstd.freeDecompressor(context) || iterator.return?.();
    awaitedLater(pending.then(cleanUp, cleanUp));
  }
}
