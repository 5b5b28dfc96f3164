// What counts as a change of size, and what a day of history keeps.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseCpuTimes } from '../../src/proc/cpu-times.ts';
import { readMemoryUse } from '../../src/proc/memory-use.ts';
import { changeOfAll, Footprint } from '../../src/processes/footprint.ts';
import { mergeMoments } from '../../src/processes/moments.ts';
import { SizeHistory, SizeTrack } from '../../src/processes/size-history.ts';
import { HISTORY_MS, thin } from '../../src/processes/thinning.ts';
import { coreMeters } from '../../src/tui/look/cores.ts';
import { textOf, widthOfSpans } from '../../src/tui/look/spans.ts';
import { SPANS_MS, timelineOf } from '../../src/tui/timeline.ts';

const MIB = 2 ** 20;
const HOUR = 3_600_000;
const SEEDED = { seed: 21, numRuns: 200 };

describe('CHANGE', () => {
  /** Each sample is anonymous, swapped and shared MiB, and whether the process is parked. */
  function follow(...samples: Array<[number, number?, number?, boolean?]>) {
    const footprint = new Footprint();
    const changes = samples.map(([anon, swap = 0, shared = 0, isParked = false], index) => {
      footprint.update({ anonBytes: anon * MIB, swapBytes: swap * MIB, shmemBytes: shared * MIB }, isParked);
      if (index === 0) footprint.startAnew();
      return footprint.changeBytes / MIB;
    });
    return { footprint, changes };
  }

  test('stands still through swapping, a dump, and a restore that leaves zeros out', () => {
    const { changes } = follow([100], [400], [150, 250], [60, 0, 0, true], [0, 0, 0, true], [320], [330], [130]);
    expect(changes).toEqual([0, 300, 300, 300, 300, 300, 310, 110]);
  });

  test('has what a process takes right after its restore, and not the shared memory that it touches again', () => {
    expect(follow([100], [0, 0, 0, true], [150]).changes).toEqual([0, 0, 50]);
    const { changes } = follow([9, 0, 80], [0, 0, 0, true], [9], [9, 0, 50], [9, 0, 90], [9, 0, 10]);
    expect(changes).toEqual([0, 0, 0, 0, 10, -70]);
  });

  test('of an application counts its shared memory once', () => {
    const members = [1, 2, 3].map(() => follow([10, 0, 100], [15, 0, 300]).footprint);
    expect(changeOfAll(members) / MIB).toBe(3 * 5 + 200);
  });
});

describe('a day of history', () => {
  const REFRESH_MS = 1500;
  const END = 30 * HOUR;

  test('is small, and keeps a brief shortage and its dump in the right column at every zoom', () => {
    const shortAt = END - 30_000 * REFRESH_MS;
    let history = [];
    for (let at = 0; at <= END; at += REFRESH_MS) {
      const dumps = Number(at === shortAt);
      history.push({ at, availableBytes: dumps ? 1 : 9, swapBytes: 0, dumps, restores: 0 });
      if (at % (400 * REFRESH_MS) === 0) history = thin(history, at, mergeMoments);
    }
    expect(history.length).toBeLessThan(1400);
    for (const spanMs of SPANS_MS) {
      const { columns, startAt, columnMs } = timelineOf(history, { spanMs }, 100);
      expect(columns).toHaveLength(100);
      expect(END - startAt).toBeGreaterThanOrEqual(spanMs);
      const short = columns.flatMap(({ availableBytes, dumps }, x) => (availableBytes === 1 && dumps === 1 ? x : []));
      expect(short).toHaveLength(spanMs === HISTORY_MS ? 1 : 0);
      for (const x of short) expect(Math.abs(startAt + (x + 0.5) * columnMs - shortAt)).toBeLessThan(columnMs);
    }
  });

  test('stays bounded as 20,000 applications come and go, and has the leak, the largest and the latest', () => {
    const history = new SizeHistory();
    const named = (name: string) => Object.assign(new SizeTrack(), { name });
    const leak = named('leak');
    const restless = Array.from({ length: 600 }, () => named('restless'));
    let most = 0;
    for (let step = 1; step <= 20_000; step++) {
      const [at, job] = [step * 4000, named(`job ${step}`)];
      const bytes = (step === 77 ? 900 : step === 20_000 ? 5 : 50) * MIB;
      history.add(job, bytes, at);
      history.add(job, -bytes, at + 1000);
      job.endedAt = at + 1000;
      history.add(leak, MIB / 8, at);
      if (step % 40 === 0) for (const one of restless) history.add(one, (step % 80 ? 8 : -8) * MIB, at);
      if (step % 100 !== 0) continue;
      history.thin(at + 1000);
      most = Math.max(most, history.size);
    }
    expect(most).toBeLessThan(20_000);
    const changes = history.since(0);
    expect(changes.filter(({ hasEnded }) => hasEnded).length).toBeLessThanOrEqual(128);
    const find = (name: string) => changes.find((one) => one.name === name);
    expect(find('leak')).toMatchObject({ bytes: 2500 * MIB, hasEnded: false });
    expect(find('job 77')).toMatchObject({ bytes: 0, peakBytes: 900 * MIB, hasEnded: true });
    expect(find('job 20000')).toMatchObject({ peakBytes: 5 * MIB });
    expect(Math.abs(leak.since(40_000_000).bytes / MIB - 1250)).toBeLessThan(12);
  });
});

test('the parts of the memory in use add up to it, whatever meminfo says', () => {
  const names = ['AnonPages', 'Shmem', 'Hugetlb', 'SUnreclaim', 'PageTables'];
  const check = (figures: unknown[], usedKiB: number) => {
    const meminfo = names.map((name, index) => `${name}: ${figures[index]} kB\n`).join('');
    const parts = Object.values(readMemoryUse({ totalBytes: 1024 * (usedKiB + 5), availableBytes: 5120 }, meminfo));
    expect(Math.min(...parts)).toBeGreaterThanOrEqual(0);
    expect(parts.reduce((all, bytes) => all + bytes)).toBe(1024 * usedKiB);
  };
  const figure = fc.oneof(fc.nat(1000), fc.constantFrom('many', -3));
  fc.assert(fc.property(fc.array(figure, { minLength: 5, maxLength: 5 }), fc.nat(4000), check), SEEDED);
});

describe('the cores', () => {
  const percentsOf = (count: number) =>
    new Map(Array.from({ length: count }, (_, core) => [core, core === 1 ? 100 : 0]));
  const draw = (count: number, width: number) => coreMeters(percentsOf(count), width).map(textOf).join('');

  test('are busy unless they are idle or wait for I/O', () => {
    const stat = 'cpu  9 9 9 9 9 9 9 9 9 9\ncpu0 1 2 3 40 50 6 7 8 1 0\ncpu2 5 0 0 5\nintr 7 7\n';
    expect(Object.fromEntries(parseCpuTimes(stat))).toEqual({ 0: { busy: 27, all: 117 }, 2: { busy: 5, all: 10 } });
  });

  test('fold from bars to cells to shared cells, and a busy one still shows', () => {
    expect([draw(2, 20), draw(8, 20), draw(256, 19)]).toEqual([
      '0 ······· 1 ■■■■■■■ ',
      '▁█▁▁▁▁▁▁ ',
      '█▁▁▁▁▁▁▁ 256 cores ',
    ]);
    const check = (count: number, width: number) => widthOfSpans(coreMeters(percentsOf(count), width)) <= width;
    fc.assert(fc.property(fc.integer({ min: 1, max: 999 }), fc.integer({ min: 12, max: 200 }), check), SEEDED);
  });
});
