import { createReadStream, fstatSync } from 'node:fs';
import { addAbortSignal } from 'node:stream';
import { Failure } from '../errors.ts';
import type { Chunks } from '../image/streams.ts';

/** Reads a descriptor that dumptop has inherited, from where it stands. */
export function streamChunks(fd: number, signal: AbortSignal): Chunks {
  if (fd === 0 && process.stdin.isTTY) throw new Failure('usage', 'standard input is a terminal, not an image');
  const isPipedInput = fd === 0 && !fstatSync(0).isFile();
  const stream = isPipedInput ? process.stdin : createReadStream('', { fd, highWaterMark: 2 ** 20, autoClose: false });
  return addAbortSignal(signal, stream);
}
