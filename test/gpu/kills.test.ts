// dumptop is killed at each step that it takes with a GPU job. The job then goes on, or one restore brings it back.

import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lacks } from '../support/needs.ts';
import { MIB, state } from '../support/programs.ts';
import { type GpuMachine, gpuMachine, type JobWord, type Moment } from './gpu.ts';
import { pickEvenly, type Step, trace } from './steps.ts';

const IS_SOAK = Boolean(process.env.DUMPTOP_TEST_SOAK);
/** Of the steps of one command. A soak takes all. */
const SAMPLES = IS_SOAK ? Number.POSITIVE_INFINITY : 4;

type Job = Awaited<ReturnType<GpuMachine['startJob']>>;

async function expectBack(gpu: GpuMachine, job: Job, when: string, isStopped = false) {
  const { exitCode, stderr } = await gpu.run(['restore', job.pid, '--tree']);
  expect(exitCode === 0 ? 'back' : stderr, when).toMatch(/^back$|it is not dumped/);
  if (isStopped) {
    await expect.poll(() => state(job.pid), { message: when }).toBe('T');
    process.kill(job.pid, 'SIGCONT');
  }
  expect(await job.ask(), when).toBe('whole');
  expect(readFileSync(`/proc/${job.pid}/status`, 'utf8'), when).not.toMatch(/^SigBlk:\s+f{8}/m);
}

const JOBS: Array<[name: string, words: JobWord[]]> = [
  ['a running job', ['peeks', 'trains']],
  ['a stopped job', ['peeks']],
  ['a family', ['peeks', 'workers', 'pinned']],
];

const skips = lacks('Kills of GPU dumps', 'root', 'strace') || process.arch !== 'x64';

describe.skipIf(skips)('a kill', { timeout: IS_SOAK ? 3_600_000 : 240_000 }, () => {
  const cases = (IS_SOAK ? JOBS : JOBS.slice(0, 1)).flatMap(([name, words]) =>
    ['dump', 'restore', 'failing restore'].map((operation) => [operation, name, words] as const),
  );
  test.each(cases)('at each step of a %s of %s', async (operation, name, words) => {
    const gpu = await gpuMachine();
    const isStopped = name.includes('stopped');
    const round = async (job: Job, killAt?: Step) => {
      if (isStopped) {
        process.kill(job.pid, 'SIGSTOP');
        await expect.poll(() => state(job.pid)).toBe('T');
      }
      if (operation !== 'dump') await gpu.json('dump', job.pid, '--tree');
      const mend = operation === 'failing restore' ? gpu.fail('Restore-half', 2) : undefined;
      const steps = await trace(gpu, [operation === 'dump' ? 'dump' : 'restore', job.pid, '--tree'], killAt);
      mend?.();
      await expectBack(gpu, job, `${killAt?.line} (${killAt?.count})`, isStopped);
      return steps;
    };
    const job = await gpu.startJob(IS_SOAK ? 20 : 4, ...words);
    for (const step of pickEvenly(await round(job), SAMPLES)) await round(job, step);
  });

  const moments: Moment[] = ['Lock', 'Checkpoint-half', 'Restore', 'Restore-half', 'Unlock'];
  test.each(moments)('while the driver is at %s, which it goes on from', async (moment) => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(4, 'peeks', 'trains');
    const isDump = /Lock|Checkpoint/.test(moment);
    if (!isDump) await gpu.json('dump', job.pid);
    const { reached, release } = gpu.hang(moment);
    const command = gpu.run([isDump ? 'dump' : 'restore', job.pid]);
    await reached();
    command.kill('SIGKILL');
    await command;
    // The room goes, so that the Restore fails with nobody to undo it.
    if (moment === 'Restore') gpu.set({ taken: 1024 * MIB });
    release();
    await expect.poll(() => gpu.moments(job.pid).at(-1)).toBe(`${moment.replace('-half', '')}-done`);
    gpu.set({ taken: 0 });
    expect(await gpu.json('images', '--prune')).toEqual([]);
    await gpu.json('restore', '--all');
    expect(await job.ask()).toBe('whole');
  });
});
