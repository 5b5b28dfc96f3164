import { describe, expect, test } from 'vitest';
import type { DumpCause } from '../../../src/operations/watch-events.ts';
import { ApplicationJob } from '../../../src/watch/policy/application-job.ts';
import { decide } from '../../../src/watch/policy/decide.ts';
import { Job } from '../../../src/watch/policy/job.ts';
import type { Policy, Pool } from '../../../src/watch/policy/world.ts';
import { MIB, POLICY, RULE } from './simulation.ts';

const NOW = 100_000;
const PACE = { tickMs: 100, startMs: 100, writeBytesPerMs: MIB };

function running(pid: number, mib: number, more: Partial<Job> = {}) {
  const job = new Job({ pid, startTicks: 0, name: 'job', uid: 0 }, false, 0);
  return Object.assign(job, { rule: RULE, pools: ['machine'], rssBytes: mib * MIB, ownBytes: mib * MIB }, more);
}

const dumped = (pid: number, mib: number, cause: DumpCause, more: Partial<Job> = {}) =>
  running(pid, mib, { phase: 'dumped', rssBytes: 0, cause, ...more });

function pool(spareMiB: number, more: Partial<Pool> = {}): Pool {
  const room = { sizeBytes: 1000 * MIB, spareBytes: spareMiB * MIB, reserveBytes: 100 * MIB, swapFreeBytes: 0 };
  return { name: 'machine', kind: 'memory', ...room, isEnforced: true, pressure: 0, ...more };
}

/** Frozen, so that a policy which changed its arguments would throw. */
function actions(jobs: Job[], pools: Pool[], policy: Partial<Policy> = {}) {
  const freeze = <T>(items: T[]) => Object.freeze(items.map((item) => Object.freeze(item)));
  return decide({ now: NOW, jobs: freeze(jobs), pools: freeze(pools), pace: PACE }, { ...POLICY, ...policy }).map(
    (one) => (one.action === 'warn' ? 'warn' : `${one.action} ${one.pid}`),
  );
}

function application(...members: [Job, ...Job[]]) {
  const job = new ApplicationJob(members, 0);
  job.addUp(NOW);
  return Object.assign(job, { pools: ['machine'] });
}

describe('an application', () => {
  const working = (pid: number) => {
    const job = running(pid, 200);
    job.noteWork(NOW);
    return job;
  };
  const wide = { isNarrowed: false };

  test('goes whole, and by its whole size', () => {
    expect(actions([running(1, 300), application(running(2, 200), running(3, 200))], [pool(-1)], wide)).toEqual([
      'dump 2',
    ]);
    expect(actions([working(1), application(working(2), working(3))], [pool(-1)])).toEqual(['dump 2']);
  });

  test('is split only in a shortage: as the last job, or as a row of workers that nobody has called a job', () => {
    expect(actions([application(running(2, 200), running(3, 200))], [pool(-1)])).toEqual(['split 2']);
    expect(actions([application(running(2, 200), running(3, 1))], [pool(-1)])).toEqual(['warn']);
    expect(actions([running(1, 300), application(working(2), working(3))], [pool(-1)], wide)).toEqual(['split 2']);
    expect(actions([running(1, 300), application(working(2), working(3))], [pool(1)], wide)).toEqual([]);
  });
});

const continued = { wakeRequest: { cause: 'continued', reason: 'it was continued' } } as const;

describe('in a shortage', () => {
  test('a stopped job goes first, and does not count as the one left running', () => {
    expect(actions([running(1, 500), running(2, 50, { stoppedSince: 0 })], [pool(-200)])).toEqual(['dump 2']);
  });

  test('nor does a small wrapper count', () => {
    expect(actions([running(1, 900), running(2, 2)], [pool(-10)])).toEqual(['warn']);
  });

  test('no more is dumped than is needed, counting the dumps under way', () => {
    const jobs = [running(1, 300), running(2, 200), running(3, 100), running(4, 60, { phase: 'dumping' })];
    expect(actions(jobs, [pool(-50)])).toEqual([]);
    expect(actions(jobs, [pool(-70)])).toEqual(['dump 1']);
  });

  test("of a cgroup, only the cgroup's own jobs go", () => {
    const inside = { pools: ['machine', 'cgroup'] };
    const jobs = [running(1, 500), running(2, 60, inside), running(3, 40, inside)];
    expect(actions(jobs, [pool(-5, { name: 'cgroup' }), pool(300)])).toEqual(['dump 2']);
  });

  test('among all processes, the small ones are not dumped for what they did not take', () => {
    expect(actions([running(1, 9), running(2, 9)], [pool(-50)], { isNarrowed: false })).toEqual(['warn']);
  });

  test('a job that is alone in its cgroup waits for the machine like any other', () => {
    const jobs = [running(1, 700), dumped(2, 400, 'memory', { pools: ['machine', 'cgroup'] })];
    expect(actions(jobs, [pool(500, { name: 'cgroup' }), pool(200)])).toEqual([]);
  });
});

test('under pressure, one job goes at a time, and none comes back', () => {
  const [pools, policy] = [[pool(400, { pressure: 0.3 })], { maxPressure: 0.25 }];
  const others = [running(2, 100), running(3, 100), dumped(4, 10, 'pressure')];
  expect(actions([running(1, 200), ...others], pools, policy)).toEqual(['dump 1']);
  expect(actions([running(1, 200, { phase: 'dumping' }), ...others], pools, policy)).toEqual([]);
});

describe('a job that is called for', () => {
  const unenforced = (spareMiB: number) => pool(spareMiB, { isEnforced: false, reserveBytes: 0 });

  test('has room made for it first', () => {
    expect(actions([running(1, 600), dumped(2, 600, 'stopped', continued)], [pool(300)])).toEqual(['dump 1']);
  });

  test('waits, with a warning, where no running job may be dumped', () => {
    expect(actions([running(1, 600), dumped(2, 600, 'stopped', continued)], [unenforced(400)])).toEqual(['warn']);
  });

  test('is not restored into the room that another restore is taking', () => {
    const jobs = [dumped(1, 300, 'stopped', continued), dumped(2, 300, 'stopped', continued)];
    expect(actions(jobs, [unenforced(400)])).toEqual(['restore 1', 'warn']);
  });
});

test('a stopped or idle job stays dumped, however much room there is', () => {
  expect(actions([dumped(1, 50, 'stopped', { stoppedSince: 0 }), dumped(2, 50, 'idle')], [pool(900)])).toEqual([]);
});

test('of many resting jobs, those that have rested longest go first', () => {
  const stopped = [1, 2, 3, 4, 5, 6, 7, 8].map((pid) =>
    running(pid, 50, { stoppedSince: NOW - 1000 * pid, rule: { ...RULE, stoppedForMs: 1000 } }),
  );
  expect(actions(stopped, [pool(900)]).slice(0, 2)).toEqual(['dump 8', 'dump 7']);
});

describe('under different rules', () => {
  const resting = { rule: { ...RULE, isOnlyForResting: true } };

  test('a job that no rule chooses comes back once it fits, and nothing gives way to it', () => {
    const jobs = () => [running(1, 300), dumped(2, 200, 'stopped', { stoppedSince: 0, rule: undefined })];
    expect(actions(jobs(), [pool(100)])).toEqual([]);
    expect(actions(jobs(), [pool(400)])).toEqual(['restore 2']);
  });

  test('a shortage takes nothing from a job that has no rule, or one only for resting', () => {
    const partly = dumped(3, 50, 'memory', { remainingBytes: 300 * MIB, rule: undefined });
    const spared = [running(1, 400, resting), running(2, 400, { rule: undefined }), partly];
    expect(actions([...spared, running(4, 50)], [pool(-1)])).toEqual(['dump 4']);
  });

  test("a job that is only for resting is not held for another's dump either", () => {
    const jobs = [running(1, 300, { phase: 'dumping' }), running(2, 200, { growth: MIB, ...resting })];
    expect(actions([...jobs, running(3, 4, { growth: MIB })], [pool(10)]).filter((one) => /hold/.test(one))).toEqual([
      'hold 3',
    ]);
  });

  test('only the jobs that a rule names take turns', () => {
    const named = { rule: { ...RULE, isNarrowed: true } };
    const jobs = [running(1, 400), running(2, 300, named), dumped(3, 200, 'memory', named)];
    expect(actions(jobs, [pool(100)], { isNarrowed: false, turnMs: 1000 })).toEqual(['dump 2']);
  });
});
