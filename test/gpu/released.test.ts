// A release that knows nothing of GPUs would let a job run without its GPU, so it must leave such a job as it is.
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { buildRelease, THIRD } from '../released/build.ts';
import { lacks } from '../support/needs.ts';
import { gpuMachine } from './gpu.ts';

const skips = lacks('The release with a GPU job', 'root', 'git') || process.arch !== 'x64';

describe.skipIf(skips)('an earlier release', { timeout: 600_000 }, () => {
  test.each(['Lock', 'Checkpoint-half', 'dumped'] as const)('neither restores nor prunes a job at %s', async (when) => {
    const { command } = await buildRelease(THIRD);
    const gpu = await gpuMachine();
    const job = await gpu.startJob(4, 'peeks');
    const dumping = when === 'dumped' ? undefined : gpu.at(when, () => dump.kill('SIGKILL'));
    const dump = gpu.run(['dump', job.pid]);
    await Promise.all([dump, dumping]);
    const released = (words: string) => execa('sh', ['-c', `${command} ${words}`], { env: gpu.env, reject: false });
    expect(await released(`restore ${job.pid} --force`)).toMatchObject({
      exitCode: 7,
      stderr: expect.stringMatching(when === 'Lock' ? 'is empty' : 'format version 3'),
    });
    expect((await released('images --prune --json')).stdout).toBe('[]');
    await gpu.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });
});
