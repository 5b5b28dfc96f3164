// A job leaves its GPU only if it has a way back, and a dump that fails afterwards takes that way.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { checkRoomAhead } from '../../src/operations/dump/image-room.ts';
import type { DumpOptions } from '../../src/operations/dump/options.ts';
import type { ImageFile } from '../../src/store/image-file.ts';
import { lacks } from '../support/needs.ts';
import { MIB } from '../support/programs.ts';
import { type GpuMachine, gpuMachine } from './gpu.ts';

const skips = lacks('The way back to a GPU', 'root') || process.arch !== 'x64';

/** Has the machine's own mount namespace show only so much memory as available, until the result is called. */
async function showAvailable(gpu: GpuMachine, bytes: number): Promise<() => void> {
  const [meminfo, real] = [join(gpu.folder, 'meminfo'), readFileSync('/proc/meminfo', 'utf8')];
  writeFileSync(meminfo, real.replace(/^(MemAvailable:\s+)\d+/m, `$1${bytes / 1024}`));
  await execa('env', [...gpu.prefix, 'mount', '--bind', meminfo, '/proc/meminfo']);
  return () => writeFileSync(meminfo, real);
}

describe.skipIf(skips)('the way back to a GPU', { timeout: 120_000 }, () => {
  test('a job with a device that a Checkpoint leaves open goes on, and keeps it through an undoing', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(4, 'peeks', 'monitors');
    const descriptors = readdirSync(`/proc/${job.pid}/fd`).length;
    const { exitCode, stderr } = await gpu.run(['dump', job.pid]);
    expect([exitCode, stderr]).toEqual([4, expect.not.stringContaining('could not be put back')]);
    expect(await job.ask()).toBe('whole');

    const mend = gpu.fail('Restore-half', 2);
    expect((await gpu.run(['dump', job.pid])).stderr).toContain('ran out of room');
    mend();
    await gpu.json('restore', job.pid);
    expect([await job.ask(), readdirSync(`/proc/${job.pid}/fd`).length]).toEqual(['whole', descriptors]);
  });

  test('a dumptop that could not make the Restore refuses the job, and CUDA_VISIBLE_DEVICES is no obstacle', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(4, 'peeks');
    const mend = gpu.fail('cuInit', 999);
    expect(await gpu.run(['dump', job.pid])).toMatchObject({ exitCode: 4, stderr: expect.stringContaining('999') });
    expect(gpu.moments(job.pid)).not.toContain('Lock');
    mend();
    for (const verb of ['dump', 'restore'])
      expect(await gpu.run([verb, job.pid], { env: { CUDA_VISIBLE_DEVICES: '' } })).toMatchObject({ exitCode: 0 });
    expect(await job.ask()).toBe('whole');
  });

  test('a job that fills its GPU to the brim is refused, since no restore would find room enough', async () => {
    const gpu = await gpuMachine({ total: 12 * MIB });
    const job = await gpu.startJob(8, 'peeks');
    const dumped = await gpu.run(['dump', job.pid]);
    expect(dumped.exitCode === 0 ? await gpu.run(['restore', job.pid]) : dumped).toMatchObject({
      exitCode: 6,
      stderr: expect.stringContaining('to spare'),
    });
    expect([gpu.moments(job.pid).includes('Lock'), await job.ask()]).toEqual([false, 'whole']);
    gpu.set({ total: 27 * MIB });
    await gpu.json('dump', job.pid);
    await gpu.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test('a place that is taken, missing or in memory is refused before the Lock', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(4, 'peeks');
    const refusal = async (...flags: string[]) => (await gpu.run(['dump', job.pid, ...flags])).stderr;
    writeFileSync(join(gpu.folder, 'taken'), 'notes');
    expect(await refusal('--output', 'taken')).toContain('exists');
    expect(await refusal('--output', 'missing/image')).toContain('missing');
    expect(await refusal('--output', '/dev/shm/')).toContain('stays in memory');
    expect(gpu.moments(job.pid)).not.toContain('Lock');
    await gpu.json('dump', job.pid, '--output', 'image');
    await gpu.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test.each(['works', 'fails'])(
    'a dump is called off when the copy has filled RAM, and the Restore %s',
    async (how) => {
      const gpu = await gpuMachine();
      const job = await gpu.startJob(32, 'peeks');
      const mend = gpu.fail('Restore-half', how === 'fails' ? 2 : 0);
      const dump = gpu.run(['dump', job.pid]);
      await gpu.at('Checkpoint-done', async () => {
        await showAvailable(gpu, 16 * MIB);
        dump.kill('SIGINT');
      });
      const outcome = how === 'fails' ? 'ran out of room' : 'is running';
      expect(await dump).toMatchObject({ exitCode: 130, stderr: expect.stringContaining(outcome) });
      mend();
      if (how === 'fails') await gpu.json('restore', job.pid);
      expect([await job.ask(), readdirSync(gpu.store)]).toEqual(['whole', []]);
    },
  );

  test.each([
    ['Lock', /\.(json|dump)$/],
    ['Checkpoint-half', /\.json$/],
  ] as const)('a dump that is killed at %s needs no record, nor an image that is empty', async (moment, lost) => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(4, 'peeks');
    const dump = gpu.run(['dump', job.pid]);
    await Promise.all([dump, gpu.at(moment, () => dump.kill('SIGKILL'))]);
    for (const name of readdirSync(gpu.store)) if (lost.test(name)) rmSync(join(gpu.store, name));
    await gpu.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test("a restore needs memory for the GPU's pages of zeros, which the image leaves out", async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(4, 'zeros');
    const [{ imageBytes }] = await gpu.json('dump', job.pid);
    expect(imageBytes).toBeLessThan(32 * MIB);
    const makeRoom = await showAvailable(gpu, 240 * MIB);
    expect(await gpu.run(['restore', job.pid])).toMatchObject({
      exitCode: 6,
      stderr: expect.stringContaining('needs 25'),
    });
    expect(gpu.moments(job.pid)).not.toContain('Restore');
    makeRoom();
    await gpu.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });
});

test('a place that may be too small for a GPU job takes --force', () => {
  const file = { path: '/disk/image', room: { freeBytes: 10 * MIB, isInMemory: false } } as ImageFile;
  const checking = (bytes: number, force: boolean) => () => checkRoomAhead(file, bytes, { force } as DumpOptions);
  expect(checking(11 * MIB, false)).toThrow('may need 11');
  expect(checking(11 * MIB, true)).not.toThrow();
  expect(checking(10 * MIB, false)).not.toThrow();
});
