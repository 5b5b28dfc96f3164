import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sourceOf } from '../../src/image/streams.ts';
import { pieces, SEEDED } from './samples.ts';

const BYTES = createHash('shake128', { outputLength: 40_000 }).digest();

test('borrowed bytes stay good until they are given back, whatever is read meanwhile', async () => {
  const lengths = fc.array(fc.integer({ min: 1, max: 9000 }), { minLength: 8, maxLength: 20 });
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 500, max: 9000 }), lengths, fc.nat(4), async (size, wanted, held) => {
      const source = sourceOf(pieces(BYTES, size));
      const loans = [];
      let at = 0;
      for (const length of wanted) {
        loans.push({ loan: await source.borrow(Buffer.alloc(length)), expected: BYTES.subarray(at, at + length) });
        at += length;
        for (const { loan, expected } of loans) {
          expect([loan.length, Buffer.concat(loan.parts).equals(expected)]).toEqual([expected.length, true]);
        }
        if (loans.length > held) loans.shift().loan[Symbol.dispose]();
      }
    }),
    SEEDED,
  );
});

test('a loan keeps few chunks in memory, however small they are', async () => {
  const source = sourceOf(pieces(BYTES, 10));
  const buffers = new Set();
  for (let round = 0; round < 20; round++) {
    using loan = await source.borrow(Buffer.alloc(1000));
    for (const part of loan.parts.slice(0, -1)) buffers.add(part.buffer);
  }
  expect(buffers.size).toBe(2);
});
