import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stretchesOf } from '../../src/engine/memory.ts';

const PAGE = 4096;
const layout = fc.array(fc.record({ gap: fc.nat(1), pages: fc.integer({ min: 1, max: 3 }) }), { maxLength: 8 });

test('every byte from `from` on reaches its address, however the data is cut', () => {
  fc.assert(
    fc.property(layout, fc.array(fc.nat(), { maxLength: 5 }), fc.nat(), (pieces, cuts, start) => {
      let end = 0;
      const runs = pieces.map(({ gap, pages }) => {
        end += (gap + pages) * PAGE;
        return { address: end - pages * PAGE, pages };
      });
      const addresses = runs.flatMap(({ address, pages }) =>
        Array.from({ length: pages * PAGE }, (_, at) => address + at),
      );
      const data = Buffer.from(addresses.map((address) => 1 + (address % 251)));
      const edges = [0, ...cuts.map((cut) => cut % (data.length + 1)).sort((a, b) => a - b)];
      const parts = edges.map((edge, index) => data.subarray(edge, edges[index + 1]));
      const from = start % (data.length + 1);
      const [expected, memory] = [Buffer.alloc(end), Buffer.alloc(end)];
      for (let at = from; at < data.length; at++) expected[addresses[at]] = data[at];

      for (const [address, bytes] of stretchesOf(runs, parts, from)) memory.set(bytes, address);

      expect(memory.equals(expected)).toBe(true);
    }),
    { seed: 1, numRuns: 100 },
  );
});

test('runs that touch are one stretch', () => {
  const runs = [1, 2, 3, 5].map((page) => ({ address: page * PAGE, pages: 1 }));
  const stretches = [...stretchesOf(runs, [Buffer.alloc(4 * PAGE)], PAGE)];
  expect(stretches.map(([address, bytes]) => [address / PAGE, bytes.length / PAGE])).toEqual([
    [2, 2],
    [5, 1],
  ]);
});
