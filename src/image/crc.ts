import { crc32 as zlibCrc32 } from 'node:zlib';
import { koffi, lazily } from '../sys/libc.ts';

const LARGE_BYTES = 256 * 1024;

type Crc = (bytes: Buffer, value: number) => number;

/** The system's libdeflate, where there is one, uses the CPU's carry-less multiply; Node 20's zlib doesn't. */
const fastest = lazily((): Crc => {
  try {
    const crc = koffi().load('libdeflate.so.0').func('uint32_t libdeflate_crc32(uint32_t, void *, size_t)');
    return (bytes, value) => crc(value, bytes, bytes.length);
  } catch {
    return zlibCrc32;
  }
});

export function crc32(bytes: Buffer, value = 0): number {
  return bytes.length < LARGE_BYTES ? zlibCrc32(bytes, value) : fastest()(bytes, value);
}
