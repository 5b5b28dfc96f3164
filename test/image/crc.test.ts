import { crc32 as zlibCrc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { crc32 } from '../../src/image/crc.ts';

test.each([0, 100, 256 * 1024, 2 ** 21 + 4080])("the checksum of %d bytes is zlib's", (length) => {
  const bytes = Buffer.alloc(length + 16, 'some text, and more').subarray(16);
  expect(crc32(bytes, 0xdeadbeef)).toBe(zlibCrc32(bytes, 0xdeadbeef));
});
