import { read } from 'node:fs';
import { promisify } from 'node:util';
import { errorCode, toFailure } from '../errors.ts';
import type { Chunks } from '../image/streams.ts';
import { awaitedLater } from '../sys/buffers.ts';
import { BufferPool, release } from '../sys/pool.ts';
import { dropCache, setDirect } from './direct.ts';

const CHUNK_BYTES = 2 * 2 ** 20;
/** A long file keeps the disk busier with more reads ahead. A short one would only pay for their buffers. */
const READS_AHEAD = { first: 2, later: 5, laterFromBytes: 64 * 2 ** 20 } as const;

const readAsync = promisify(read);

/**
 * Reads a regular file ahead of its reader, and past the page cache. The descriptor stays open. `from` and `to` are
 * whole pages.
 */
export async function* fileChunks(fd: number, path: string, from = 0, to = Number.POSITIVE_INFINITY): Chunks {
  let direct = setDirect(fd, true);
  const fill = async (buffer: Buffer, position: number): Promise<Buffer> => {
    for (let filled = 0; ; ) {
      const wasDirect = direct;
      try {
        const { bytesRead } = await readAsync(fd, buffer, filled, buffer.length - filled, position + filled);
        filled += bytesRead;
        // A direct read that ends inside a block has met the end of the file.
        if (bytesRead === 0 || filled === buffer.length || (wasDirect && filled % 512 !== 0))
          return buffer.subarray(0, filled);
      } catch (error) {
        if (errorCode(error) !== 'EINVAL' || !wasDirect || !setDirect(fd, false)) throw toFailure(error, path);
        direct = false;
      }
    }
  };
  const pool = new BufferPool(CHUNK_BYTES);
  const pending: Promise<Buffer>[] = [];
  let position = from;
  const request = (): void => {
    pending.push(
      awaitedLater(fill(pool.take().subarray(0, Math.max(0, Math.min(CHUNK_BYTES, to - position))), position)),
    );
    position += CHUNK_BYTES;
  };
  try {
    for (;;) {
      const ahead = position - from < READS_AHEAD.laterFromBytes ? READS_AHEAD.first : READS_AHEAD.later;
      while (pending.length <= ahead) request();
      const chunk = await (pending.shift() as Promise<Buffer>);
      yield chunk;
      if (chunk.length < CHUNK_BYTES) return;
      if (!direct) dropCache(fd, position - pending.length * CHUNK_BYTES);
      release(chunk);
    }
  } finally {
    await Promise.allSettled(pending);
  }
}
