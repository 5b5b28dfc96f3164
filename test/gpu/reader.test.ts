import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { GpuReading } from '../../src/gpu/reading.ts';
import { ROOT } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start } from '../support/programs.ts';
import { gpuMachine } from './gpu.ts';

test.skipIf(lacks('The stand-in GPU', 'root'))('a reading says who works, and when that is not known', async () => {
  const gpu = await gpuMachine();
  const [idle, busy] = [await gpu.startJob(1), await gpu.startJob(1, 'trains')];
  const node = ['env', '-C', ROOT, process.execPath, '--import', 'tsx', join(ROOT, 'test/gpu/print-readings.ts')];
  const printer = start('env', [...gpu.prefix, ...node]);
  const read = async (): Promise<GpuReading> => JSON.parse(await printer.ask());
  const workOf = async (pid: number) => (await read()).gpus[0]?.processes.find((one) => one.pid === pid)?.workedAtMs;
  const tracksWork = async () => (await read()).gpus.map(({ tracksWorkSinceMs }) => tracksWorkSinceMs !== undefined);

  const now = Date.now();
  await expect.poll(() => workOf(busy.pid).then(Number)).toBeGreaterThan(now);
  expect([await workOf(idle.pid), await tracksWork()]).toEqual([undefined, [true]]);
  gpu.set({ mig: 1 });
  expect(await tracksWork()).toEqual([false]);

  const mend = gpu.fail('nvmlDeviceGetMemoryInfo', 15);
  expect(await read()).toMatchObject({ gpus: [{ unread: 'failed' }], problem: expect.stringContaining('off the bus') });
  mend();
  process.kill(Number(/^(\d+) load-nvml/m.exec(readFileSync(join(gpu.gpuFolder, 'calls'), 'utf8'))?.[1]), 'SIGKILL');
  await expect.poll(read).toMatchObject({ gpus: [], problem: expect.stringContaining('SIGKILL') });
});
