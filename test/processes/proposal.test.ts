import { expect, test } from 'vitest';
import { type JobKind, propose } from '../../src/processes/proposal.ts';

const job = (name: string, kind: JobKind, bytes: number, more = {}) => ({ name, kind, bytes, pools: ['all'], ...more });
type Jobs = Array<ReturnType<typeof job>>;
const takes = (jobs: Jobs, lacks: Record<string, number>) =>
  propose(
    jobs,
    Object.entries(lacks).map(([pool, bytes]) => ({ pool, bytes })),
  ).takes.map(({ job, bytes }) => `${job.name} ${bytes}`);

test('takes stopped jobs, then the idlest, then the largest that works, and of the last only a part', () => {
  const jobs = [
    job('small', 'working', 50),
    job('large', 'working', 900),
    job('recent', 'idle', 300, { ranAt: 9 }),
    job('old', 'idle', 100, { ranAt: 1 }),
    job('stopped', 'stopped', 20),
  ];
  expect(takes(jobs, { all: 10 })).toEqual(['stopped 10']);
  expect(takes(jobs, { all: 130 })).toEqual(['stopped 20', 'old 100', 'recent 10']);
  expect(takes(jobs, { all: 500 })).toEqual(['stopped 20', 'old 100', 'recent 300', 'large 80']);
  expect(takes(jobs, {})).toEqual([]);
});

test('leaves out a job that a later one, which must go whole, makes needless', () => {
  const jobs = [job('stopped', 'stopped', 20), job('database', 'idle', 300, { isWholeOnly: true })];
  expect(takes(jobs, { all: 100 })).toEqual(['database 300']);
  expect(takes(jobs, { all: 310 })).toEqual(['stopped 10', 'database 300']);
});

test('a job outside a cgroup makes no room in it', () => {
  const jobs = [job('outside', 'stopped', 500), job('inside', 'idle', 100, { pools: ['all', 'cgroup'] })];
  expect(takes(jobs, { cgroup: 60 })).toEqual(['inside 60']);
  expect(takes(jobs, { cgroup: 60, all: 50 })).toEqual(['inside 60']);
  expect(propose(jobs, [{ pool: 'cgroup', bytes: 130 }]).lacks).toEqual([{ pool: 'cgroup', bytes: 30 }]);
});

test('finds enough whenever there is enough, and takes no job that it could do without', () => {
  let seed = 21;
  const random = (below: number) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % below;
  };
  for (let round = 0; round < 500; round++) {
    const jobs = Array.from({ length: random(7) }, (_, at) =>
      job(`${at}`, (['stopped', 'idle', 'working'] as const)[random(3)], random(100), {
        isWholeOnly: random(3) === 0,
        pools: random(2) ? ['all'] : ['all', 'cgroup'],
      }),
    );
    const lacks = ['all', 'cgroup'].map((pool) => ({ pool, bytes: random(150) }));
    const isEnough = (some: ReadonlyArray<{ job: Jobs[number]; bytes: number }>) =>
      lacks.every(
        ({ pool, bytes }) =>
          bytes <= some.reduce((all, one) => all + (one.job.pools.includes(pool) ? one.bytes : 0), 0),
      );
    const proposal = propose(jobs, lacks);
    const canBeHad = isEnough(jobs.map((one) => ({ job: one, bytes: one.bytes })));
    expect([isEnough(proposal.takes), proposal.lacks.length === 0]).toEqual([canBeHad, canBeHad]);
    expect(proposal.takes.filter((take) => isEnough(proposal.takes.filter((other) => other !== take)))).toEqual([]);
  }
});
