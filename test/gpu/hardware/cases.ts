// `npm run test:gpu`: real jobs on a real GPU. CI doesn't run it.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rss, state } from '../../support/programs.ts';
import { pickEvenly, type Step, trace } from '../steps.ts';
import { type Job, KINDS, type Kind, openRig, type Rig } from './rig.ts';

/** How many of a command's steps to kill it at. A real job has hundreds, and each takes a dump and a restore. */
const KILLS = Number(process.env.DUMPTOP_TEST_KILLS ?? Number.POSITIVE_INFINITY);

async function dump(rig: Rig, { pid }: Job) {
  const before = { gpu: rig.gpuBytes(pid), ram: rss(pid) };
  expect(before.gpu).toBeGreaterThan(0);
  const { exitCode, stdout, stderr } = await rig.run(['dump', pid, '--tree', '--json']);
  expect(exitCode, String(stderr)).toBe(0);
  expect(Number(/"gpuFreedBytes": ?([1-9]\d*)/.exec(String(stdout))?.[1]) / before.gpu).toBeCloseTo(1, 0);
  await expect.poll(() => rig.gpuBytes(pid)).toBe(0);
  expect(rss(pid)).toBeLessThan(before.ram);
}

async function restore(rig: Rig, { pid }: Job) {
  const { exitCode, stderr } = await rig.run(['restore', pid, '--tree']);
  expect(exitCode, String(stderr)).toBe(0);
  expect(rig.gpuBytes(pid)).toBeGreaterThan(0);
  expect(readdirSync(rig.store).filter((name) => name.endsWith('.dump'))).toEqual([]);
}

test("list and doctor agree with the driver's own account", async () => {
  const rig = await openRig();
  const { pid } = await rig.startJob('tensors');
  const [{ gpuBytes }] = await rig.json('list', pid);
  expect(gpuBytes / rig.gpuBytes(pid)).toBeCloseTo(1, 1);
  expect(await rig.json('doctor')).toContainEqual(expect.objectContaining({ check: 'gpu', status: 'ok' }));
});

test.each(Object.keys(KINDS) as Kind[])('%s: the same results after each of two dumps', async (kind) => {
  const rig = await openRig();
  const job = await rig.startJob(kind);
  for (let round = 0; round < 2; round++) {
    await dump(rig, job);
    await restore(rig, job);
    expect(await job.ask()).toBe('whole');
  }
});

test('a stopped job is dumped, and is still stopped after its restore', async () => {
  const rig = await openRig();
  const job = await rig.startJob('tensors');
  process.kill(job.pid, 'SIGSTOP');
  await expect.poll(() => state(job.pid)).toBe('T');
  await dump(rig, job);
  await restore(rig, job);
  await expect.poll(() => state(job.pid)).toBe('T');
  process.kill(job.pid, 'SIGCONT');
  expect(await job.ask()).toBe('whole');
});

test('a restore into a full GPU exits with 6, and works once there is room', async () => {
  const rig = await openRig();
  const job = await rig.startJob('tensors');
  await dump(rig, job);
  const letGo = await rig.fill();
  expect(await rig.run(['restore', job.pid])).toMatchObject({ exitCode: 6, stderr: expect.stringContaining('GPU') });
  await letGo();
  await restore(rig, job);
  expect(await job.ask()).toBe('whole');
});

const KILL_CASES = (['training', 'jax'] as const).flatMap((kind) =>
  ['dump', 'restore'].map((verb) => ({ verb, kind })),
);

test.each(KILL_CASES)('a kill at each step of a $verb of $kind', { timeout: 86_400_000 }, async ({ verb, kind }) => {
  const rig = await openRig();
  const job = await rig.startJob(kind);
  const round = async (killAt?: Step) => {
    const when = killAt ? `${killAt.line} (${killAt.count})` : 'no kill';
    if (verb === 'restore') await dump(rig, job);
    const steps = await trace(rig, [verb, job.pid, '--tree'], killAt);
    const { exitCode, stderr } = await rig.run(['restore', job.pid, '--tree']);
    expect(exitCode === 0 ? 'back' : stderr, when).toMatch(/^back$|it is not dumped/);
    const silence = new Promise((resolve) => setTimeout(resolve, 120_000, 'no answer').unref());
    expect(await Promise.race([job.ask(), silence]), when).toBe('whole');
    return steps;
  };
  for (const step of pickEvenly(await round(), KILLS)) await round(step);
});
