// dumptop is killed at each step that it takes with a GPU job. The job then goes on, or one restore brings it back.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { DUMPTOP } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, state } from '../support/programs.ts';
import { type GpuMachine, gpuMachine, type JobWord, type Moment } from './gpu.ts';

const IS_SOAK = Boolean(process.env.DUMPTOP_TEST_SOAK);
/** Of the steps of one command. A soak takes all. */
const SAMPLES = 4;
const CALLS = 'ptrace,pwrite64,rename,renameat,unlink,unlinkat';

type Job = Awaited<ReturnType<GpuMachine['startJob']>>;
type Step = { readonly call: string; readonly count: number; readonly line: string };

/** Runs dumptop under strace, and gives the calls by which it changed something. */
async function trace(gpu: GpuMachine, args: Array<string | number>, killAt?: Step): Promise<Step[]> {
  const log = join(gpu.folder, 'strace.log');
  const injection = killAt ? ['-e', `inject=${killAt.call}:signal=KILL:when=${killAt.count}`] : [];
  const strace = ['strace', '-o', log, '-s', '0', '-e', 'verbose=none', '-e', `trace=${CALLS}`, ...injection];
  const command = [...gpu.prefix.slice(1), ...strace, process.execPath, DUMPTOP, ...args.map(String)];
  await execa('nsenter', command, { env: gpu.env, reject: false });
  const counts = new Map<string, number>();
  return [...readFileSync(log, 'utf8').matchAll(/^(\w+)\(.*$/gm)]
    .map(([line, call = '']) => ({ call, count: counts.set(call, (counts.get(call) ?? 0) + 1).get(call) ?? 0, line }))
    .filter(({ line }) => !/PTRACE_(GET|SEIZE|INTERRUPT)/.test(line));
}

function sample(steps: readonly Step[]): Step[] {
  expect(steps.length).toBeGreaterThan(20);
  const stride = IS_SOAK ? 1 : Math.floor(steps.length / SAMPLES);
  return steps.filter((_, at) => at % stride === stride >> 1);
}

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
    for (const step of sample(await round(job))) await round(job, step);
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
