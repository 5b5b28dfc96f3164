import { createRequire } from 'node:module';
import { Failure } from '../errors.ts';
import { koffi, lazily } from '../sys/libc.ts';

type Crc = (bytes: Buffer, value: number) => number;

/**
 * The system's libdeflate, where there is one, uses the CPU's carry-less multiply, which Node 20's zlib doesn't.
 * It also loads sooner.
 */
const fastest = lazily((): Crc => {
  try {
    const crc = koffi().load('libdeflate.so.0').func('uint32_t libdeflate_crc32(uint32_t, void *, size_t)');
    return (bytes, value) => crc(value, bytes, bytes.length);
  } catch {
    const { crc32 } = createRequire(import.meta.url)('node:zlib') as { crc32?: Crc };
    if (crc32) return crc32;
    // npm only warns of a Node that `engines` leaves out.
    throw new Failure(
      'failed',
      `Node ${process.version} has no zlib.crc32`,
      'Use Node 22.2 or later, or install libdeflate.',
    );
  }
});

export function crc32(bytes: Buffer, value = 0): number {
  // An empty buffer may have no address, which both libraries take for a request to start afresh.
  return bytes.length === 0 ? value : fastest()(bytes, value);
}
