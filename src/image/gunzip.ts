import { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { errorCode, Failure } from '../errors.ts';
import { damaged } from './format.ts';
import type { Chunks } from './streams.ts';

export async function* gunzip(chunks: Chunks): Chunks {
  async function* copies(): Chunks {
    for await (const chunk of chunks) yield Buffer.from(chunk);
  }
  const input = Readable.from(copies(), { objectMode: false });
  const output = createGunzip({ chunkSize: 256 * 1024 });
  input.on('error', (error) => output.destroy(error)).pipe(output);
  try {
    yield* output;
  } catch (error) {
    if (errorCode(error) === 'Z_BUF_ERROR') throw new Failure('bad-image', 'the compressed image is cut short');
    throw errorCode(error)?.startsWith('Z_') ? damaged(`gzip says "${(error as Error).message}"`) : error;
  } finally {
    input.destroy();
  }
}
