import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { sum } from '../../../src/text/figures.ts';
import { LIMIT, MIB, POLICY, type Scenario, type Script, Simulation } from './simulation.ts';

const between = (min: number, max: number) => fc.noBias(fc.integer({ min, max }));

const scenarios = (maxPeakMiB: number) =>
  fc.record({
    scripts: fc.array(
      fc.record({
        arrivesMs: between(0, 10_000),
        peakMiB: between(50, maxPeakMiB),
        mibPerSecond: between(10, 300),
        workMs: between(0, 20_000),
      }),
      { minLength: 2, maxLength: 8 },
    ),
    kind: fc.constantFrom('budget' as const, 'memory' as const),
    startMs: fc.oneof(between(80, 400), between(400, 5000)),
    jitter: fc.array(
      between(70, 140).map((percent) => percent / 100),
      { minLength: 5, maxLength: 5 },
    ),
    diskMiBPerSecond: between(30, 1500),
  });

function forAll(
  arbitrary: fc.Arbitrary<Scenario>,
  numRuns: number,
  check: (run: Simulation, scenario: Scenario) => void,
) {
  const property = fc.property(arbitrary, (scenario) => void check(new Simulation(scenario), scenario));
  fc.assert(property, { seed: 2002, numRuns, endOnFailure: true });
}

describe('whatever the jobs and the disk', () => {
  test('the limit holds within 5%, one job is left running, nothing flaps, and every job finishes', () => {
    let dumps = 0;
    forAll(scenarios(950), 150, (run, { scripts }) => {
      expect(run.peakBytes / LIMIT).toBeLessThan(1.05);
      for (const dump of run.pauses()) if (dump.cause !== 'turn') expect(dump.running).toBeGreaterThan(0);
      expect(run.longestStandstillMs).toBeLessThan(500);
      expect(run.pauses().length).toBeLessThanOrEqual(2 * scripts.length);
      expect(run.decisions('dump').length).toBeLessThanOrEqual(4 * scripts.length);
      expect(run.isFinished).toBe(true);
      dumps += run.decisions('dump').length;
    });
    expect(dumps).toBeGreaterThan(150);
  });

  test('jobs that are each larger than the budget finish too', () => {
    const overBudget = scenarios(2000).map((scenario) => ({ ...scenario, kind: 'budget' as const }));
    forAll(overBudget, 40, (run) => expect(run.isFinished).toBe(true));
  });

  test('with a store that fills up, every job still finishes', () => {
    const small = fc.tuple(scenarios(950), between(0, 600));
    const budgeted = small.map(([scenario, storeMiB]) => ({ ...scenario, storeMiB, kind: 'budget' as const }));
    forAll(budgeted, 40, (run) => expect(run.isFinished).toBe(true));
  });
});

describe('particular jobs', () => {
  const machine = { kind: 'budget' as const, startMs: 150, jitter: [1], diskMiBPerSecond: 500 };
  const job = (peakMiB: number, more: Partial<Script> = {}) => ({
    ...{ arrivesMs: 0, peakMiB, mibPerSecond: 50, workMs: 5000 },
    ...more,
  });
  const endless = { workMs: Number.POSITIVE_INFINITY };

  test('that fit are left alone', () => {
    expect(new Simulation({ ...machine, scripts: [job(250), job(250), job(250)] }).log).toEqual([]);
  });

  test('that grow steadily are dumped early enough that no other has to be held', () => {
    const run = new Simulation({ ...machine, scripts: [job(500), job(500), job(500)] });
    expect(run.decisions('dump').length).toBeGreaterThan(0);
    expect(run.decisions('hold').filter(({ reason }) => reason !== 'its dump is starting')).toEqual([]);
    expect(run.peakBytes).toBeLessThan(LIMIT);
  });

  test('that never end take turns, no faster than --turn', () => {
    const run = new Simulation({ ...machine, scripts: [600, 600, 600].map((mib) => job(mib, endless)) });
    for (const pid of [0, 1, 2]) expect(run.decisions('restore', pid).length).toBeGreaterThan(0);
    // At first they are small enough to come back together.
    const turns = run.decisions('restore').flatMap(({ at }) => (at > 2 * POLICY.turnMs ? at : []));
    expect(turns.length).toBeGreaterThan(2);
    for (const [index, at] of turns.slice(1).entries()) expect(at - turns[index]).toBeGreaterThan(POLICY.turnMs);
    expect(run.peakBytes / LIMIT).toBeLessThan(1.05);
  });

  test('that wait for a dumped one give way to it long before its turn', () => {
    const run = new Simulation({
      ...machine,
      scripts: [job(600, { awaits: 1, mibPerSecond: 20 }), job(700, { workMs: 60_000 })],
    });
    expect(run.decisions('dump')[0]).toMatchObject({ pid: 1 });
    expect(run.isFinished).toBe(true);
    expect(run.now).toBeLessThan(POLICY.turnMs / 2);
  });

  test('give what a shortage needs, and then more before another is paused', () => {
    const slow = job(450, { arrivesMs: 5000, mibPerSecond: 10 });
    const run = new Simulation({ ...machine, scripts: [job(800, { mibPerSecond: 400, workMs: 200_000 }), slow] });
    const dumps = run.decisions('dump');
    expect(dumps.length).toBeGreaterThan(1);
    expect(run.pauses()).toMatchObject([{ pid: 0 }]);
    expect(sum(dumps, ({ bytes }) => bytes) / MIB).toBeLessThan(250 + 150);
    expect(run.peakBytes).toBeLessThan(LIMIT);
    expect(run.isFinished).toBe(true);
  });

  test.each([50, 200, 450])('make room for a stranger that grows at %i MiB/s, with a disk of 500', (mibPerSecond) => {
    const scripts = [job(700, { mibPerSecond: 400, ...endless }), job(20, endless)];
    const stranger = { arrivesMs: 10_000, peakMiB: 900, mibPerSecond };
    const run = new Simulation({ ...machine, kind: 'memory', scripts, stranger, untilMs: 40_000 });
    expect(run.pauses()).toMatchObject([{ pid: 0 }]);
    expect(run.peakBytes / LIMIT).toBeLessThan(1.05);
  });

  test('go whole where an image cannot be added to', () => {
    const run = new Simulation(
      { ...machine, scripts: [job(800), job(450, { mibPerSecond: 10 })] },
      { ...POLICY, isWholeOnly: true },
    );
    expect(run.decisions('dump').map(({ bytes }) => bytes)).toEqual([undefined]);
  });

  test('among all processes: a leak is paused, and the others are not dumped for its sake', () => {
    const scripts = [job(300, { ...endless, mibPerSecond: 300 }), job(5000, { arrivesMs: 5000 })];
    const run = new Simulation({ ...machine, kind: 'memory', scripts }, { ...POLICY, isNarrowed: false });
    expect(run.decisions('dump', 0)).toEqual([]);
    expect(run.pauses(1).length).toBeLessThanOrEqual(6);
    expect(run.peakBytes / LIMIT).toBeLessThan(1.05);
  });
});
