import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cutIntoPieces } from '../../src/areas/pieces.ts';
import { planDump } from '../../src/areas/plan.ts';
import { RangeList } from '../../src/areas/ranges.ts';
import { findPatchedFiles, judge } from '../../src/areas/verdict.ts';
import { batchesOf, dropZeroPages } from '../../src/engine/pages.ts';
import { MAX_RUNS_PER_RECORD } from '../../src/image/format.ts';
import { EXCLUSIVE, FILE, GUARD, PRESENT, SWAPPED } from '../../src/proc/pagemap.ts';

const PAGE = 4096;
const HOMES = { '0:25': 'memory', '0:5': 'device', '8:1': 'system', '8:17': 'removable' };
const OPTIONS = { includeShared: false, keep: [], homeOf: ({ device }) => HOMES[device] };
const KINDS = {
  absent: 0,
  own: PRESENT | EXCLUSIVE,
  shared: PRESENT,
  file: PRESENT | FILE,
  swapped: SWAPPED,
  guard: SWAPPED | GUARD,
};

const area = (changes = {}) => ({
  ...{ start: PAGE, end: 2 * PAGE, permissions: 'rw-p', offset: 0n, device: '0:0', name: '', hugeEligible: false },
  ...{
    rssBytes: PAGE,
    anonBytes: PAGE,
    sharedBytes: 0,
    hugeBytes: 0,
    swapBytes: 0,
    swapPssBytes: 0,
    flags: ['rd', 'wr', 'mr', 'mw'],
  },
  ...changes,
});

/** A page table from before PAGEMAP_SCAN. */
function tableOf(pages: Map<number, number>) {
  const table = {
    pagesRead: 0,
    read(address: number, count: number) {
      table.pagesRead += count;
      const entries = new Int32Array(2 * count);
      for (const [at, flags] of pages)
        if (at >= address && at < address + count * PAGE) entries[(2 * (at - address)) / PAGE + 1] = flags;
      return entries;
    },
    populated: () => undefined,
    isReadable: () => true,
  };
  return table;
}

const covers = (ranges, address: number) => [...ranges].some(([start, end]) => address >= start && address < end);

test.each([
  [{}, 'save'],
  [{ permissions: '---p' }, 'save'],
  [{ anonBytes: 0, swapBytes: PAGE }, 'save'],
  [{ anonBytes: 0, device: '8:1', name: '/lib/a.so' }, 'drop'],
  [{ permissions: 'rw-s', device: '8:1', name: '/data/db' }, 'drop'],
  [{ permissions: 'rw-s', device: '0:25', name: '/run/x' }, 'shared-memory'],
  [{ device: '0:25' }, 'save'],
  [{ device: '8:1' }, 'save'],
  [{ device: '8:1', flags: ['rd', 'mr', 'mw', 'ac'] }, 'save'],
  [{ device: '8:1', flags: ['rd', 'mr', 'mw'] }, 'patched-code'],
  [{ device: '8:1', flags: ['rd', 'ex', 'mr', 'mw', 'ac'] }, 'patched-code'],
  [{ device: '8:17' }, 'removable-file'],
  [{ device: '8:17', anonBytes: 0 }, 'removable-file'],
  [{ name: '[vdso]', flags: ['de'] }, 'kernel'],
  [{ device: '0:5', name: '/dev/fb0' }, 'device'],
  [{ flags: ['rd', 'ss'] }, 'shadow-stack'],
  [{ flags: ['rd', 'wr', 'mr', 'mw', 'zz'] }, 'unknown-flag'],
])('the verdict on %o is %s', (changes, expected) => {
  const verdict = judge(area(changes), { ...OPTIONS, patchedFiles: findPatchedFiles([area(changes)]) });
  expect(verdict.action === 'skip' ? verdict.reason : verdict.action).toBe(expected);
});

test('a private page is freed exactly when it is saved, and a skipped or kept page never is', () => {
  const shape = fc.record({
    gap: fc.constantFrom(0, 1, 500),
    kinds: fc.array(fc.constantFrom(...Object.keys(KINDS)), { minLength: 1, maxLength: 12 }),
    locked: fc.constantFrom(false, false, true),
  });
  fc.assert(
    fc.property(fc.array(shape, { minLength: 1 }), fc.nat(30), fc.boolean(), (shapes, keptPage, includeShared) => {
      const pages = new Map();
      let end = PAGE;
      const areas = shapes.map(({ gap, kinds, locked }) => {
        const start = end + gap * PAGE;
        end = start + kinds.length * PAGE;
        for (const [page, kind] of kinds.entries()) pages.set(start + page * PAGE, KINDS[kind]);
        const bytes = (...some) => PAGE * kinds.filter((kind) => some.includes(kind)).length;
        const sizes = {
          rssBytes: bytes('own', 'shared', 'file'),
          anonBytes: bytes('own', 'shared'),
          sharedBytes: bytes('shared'),
        };
        return area({
          start,
          end,
          ...sizes,
          swapBytes: bytes('swapped'),
          swapPssBytes: bytes('swapped'),
          ...(locked && { flags: ['lo'] }),
        });
      });
      const kept = keptPage * PAGE;
      const plan = planDump(areas, tableOf(pages), { ...OPTIONS, includeShared, keep: [[kept + 8, kept + 40]] });
      for (const [address, flags] of pages) {
        const isLocked = areas.find(({ end }) => end > address).flags.includes('lo');
        const isPrivate = [KINDS.own, KINDS.shared, KINDS.swapped].includes(flags);
        const stays = isLocked || (isPrivate && (address === kept || (flags === KINDS.shared && !includeShared)));
        expect([covers(plan.save, address), covers(plan.free, address)]).toEqual([isPrivate && !stays, !stays]);
      }
    }),
    { seed: 5, numRuns: 300 },
  );
});

test('without PAGEMAP_SCAN, a vast area is searched within a budget, and what was not seen stays', () => {
  const [start, end] = [2 ** 40, 17 * 2 ** 40];
  const touched = [start, 8 * 2 ** 40, end - PAGE];
  const table = tableOf(new Map(touched.map((address) => [address, KINDS.own])));
  const plan = planDump([area({ start, end, rssBytes: 3 * PAGE, anonBytes: 3 * PAGE })], table, OPTIONS);
  expect(touched.map((address) => covers(plan.save, address))).toEqual([true, false, true]);
  expect(touched.map((address) => covers(plan.free, address))).toEqual([true, false, true]);
  expect(plan.areas[0].staysBytes).toBe(PAGE);
  expect(table.pagesRead).toBeLessThan(2 ** 27);
});

test('without its pages of zeros, a batch keeps its data and still fits a record', () => {
  const pattern = fc.array(fc.constantFrom('absent', 'zero', 'data'), { minLength: 1, maxLength: 5 });
  fc.assert(
    fc.property(pattern, (kinds) => {
      const kindAt = (address: number) => kinds[(address / PAGE) % kinds.length];
      const addresses = Array.from({ length: 1500 }, (_, page) => (page + 1) * PAGE);
      const table = tableOf(
        new Map(addresses.map((address) => [address, kindAt(address) === 'absent' ? 0 : KINDS.own])),
      );
      const plan = planDump([area({ end: 1501 * PAGE, rssBytes: 1500 * PAGE })], table, OPTIONS);
      const expand = (runs) =>
        runs.flatMap(({ address, pages }) => Array.from({ length: pages }, (_, page) => address + page * PAGE));
      const written = [...batchesOf(plan)].flatMap((batch) => {
        const data = Buffer.alloc(512 * PAGE);
        for (const [page, address] of expand(batch).entries())
          if (kindAt(address) === 'data') data.writeUInt32LE(address, page * PAGE + 99);
        const runs = dropZeroPages(batch, data);
        expect(runs.length).toBeLessThanOrEqual(MAX_RUNS_PER_RECORD);
        expect(expand(runs).map((_, page) => data.readUInt32LE(page * PAGE + 99))).toEqual(expand(runs));
        return expand(runs);
      });
      expect(written).toEqual(addresses.filter((address) => kindAt(address) === 'data'));
    }),
    { seed: 6, numRuns: 60 },
  );
});

test("a page of zeros that the kernel has put over a file's page stays", () => {
  const table = tableOf(
    new Map([
      [PAGE, KINDS.file],
      [2 * PAGE, PRESENT],
    ]),
  );
  const { free } = planDump([area({ end: 4 * PAGE, device: '8:1', anonBytes: 0 })], table, OPTIONS);
  expect([1, 2, 3].map((page) => covers(free, page * PAGE))).toEqual([true, false, true]);
});

test('pieces cover the same addresses as their ranges, and each has one page table of pages at most', () => {
  const sizes = fc.array(fc.record({ gap: fc.nat(600), pages: fc.integer({ min: 1, max: 3000 }) }), { minLength: 1 });
  fc.assert(
    fc.property(sizes, fc.nat(5000), (shapes, keptPage) => {
      let end = PAGE;
      const areas = shapes.map(({ gap, pages }) => {
        const start = end + gap * PAGE;
        end = start + pages * PAGE;
        return area({ start, end, rssBytes: pages * PAGE });
      });
      const table = tableOf(new Map([[keptPage * PAGE, KINDS.own]]));
      const { free } = planDump(areas, table, { ...OPTIONS, keep: [[keptPage * PAGE, keptPage * PAGE + 1]] });
      const pieces = cutIntoPieces(free, areas, table);
      const joined = new RangeList();
      for (const [start, end] of pieces) {
        joined.add(start, end);
        const held = areas.map((each) => Math.max(0, Math.min(end, each.end) - Math.max(start, each.start)));
        expect(held.reduce((sum, bytes) => sum + bytes)).toBeLessThanOrEqual(512 * PAGE);
      }
      expect([...joined]).toEqual([...free]);
    }),
    { seed: 7, numRuns: 100 },
  );
});
