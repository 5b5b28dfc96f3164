// The tests of GPU jobs prove something only while the stand-ins have the real driver's faults.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lacks } from '../support/needs.ts';
import { MIB, rss, state } from '../support/programs.ts';
import { CONTEXT_BYTES, gpuMachine } from './gpu.ts';

function devicesOf(pid: number) {
  const links = readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
  const mapped = readFileSync(`/proc/${pid}/maps`, 'utf8').match(/ \/dev\/nvidia/g) ?? [];
  return [links.filter((link) => link.startsWith('/dev/nvidia')).length, mapped.length];
}

describe.skipIf(lacks('The stand-in GPU', 'root'))('the stand-in driver', () => {
  test('moves a job into RAM and back, and leaves its workers their devices', async () => {
    const gpu = await gpuMachine();
    const { pid, ask, workers } = await gpu.startJob(16, 'workers', 'pinned');
    const before = rss(pid);
    expect([gpu.gpuBytes(pid), devicesOf(pid)]).toEqual([16 * MIB + CONTEXT_BYTES, [31, 31]]);
    expect(await gpu.call(pid, 'Checkpoint', 'Lock', 'Checkpoint', 'GetState').nextLine()).toBe('401 0 0 =2');
    expect([gpu.gpuBytes(pid), devicesOf(pid)]).toEqual([0, [0, 0]]);
    expect(rss(pid) - before).toBeGreaterThan(16 * MIB);
    expect(devicesOf(workers[0] as number)).toEqual([31, 30]);
    expect(await gpu.call(workers[0] as number, 'GetState').nextLine()).toBe('3');
    expect(await gpu.call(pid, 'Restore', 'GetState', 'Unlock').nextLine()).toBe('0 =1 0');
    expect([await ask(), devicesOf(pid)]).toEqual(['whole', [31, 31]]);
  });

  test('crashes a thread that runs while the GPU is away', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(1, 'peeks');
    gpu.call(job.pid, 'Lock', 'Checkpoint');
    expect(await job.exited).toBe('SIGSEGV');
  });

  test('poisons a job that is restored into a GPU which another job has filled', async () => {
    const gpu = await gpuMachine({ total: 16 * MIB });
    const { pid } = await gpu.startJob(8);
    await gpu.call(pid, 'Lock', 'Checkpoint').nextLine();
    const rival = await gpu.startJob(8);
    expect(await gpu.call(pid, 'Restore').nextLine()).toBe('2');
    rival.child.kill('SIGKILL');
    await rival.exited;
    expect([await gpu.call(pid, 'Restore').nextLine(), devicesOf(pid)]).toEqual(['304', [3, 3]]);
  });

  test('locks a stopped job when it is continued, though the caller has died', async () => {
    const gpu = await gpuMachine();
    const { pid } = await gpu.startJob(1, 'trains');
    process.kill(pid, 'SIGSTOP');
    await expect.poll(() => state(pid)).toBe('T');
    const caller = gpu.call(pid, 'Lock');
    await expect.poll(() => readFileSync(`/proc/${caller.pid}/wchan`, 'utf8')).toMatch(/poll/);
    caller.child.kill('SIGKILL');
    expect(await caller.nextLine()).toBe('ended: SIGKILL');
    process.kill(pid, 'SIGCONT');
    expect(await gpu.call(pid, 'GetState').nextLine()).toBe('=1');
  });

  test("keeps Lock's timeout for work on the GPU, and not for a thread inside a call", async () => {
    const gpu = await gpuMachine();
    const { pid, ask } = await gpu.startJob(1, 'trains');
    await gpu.at('kernel', async () => expect(await gpu.call(pid, 'Lock').nextLine()).toBe('600'));
    const inside = gpu.hang('call');
    await inside.reached();
    const answer = gpu.call(pid, 'Lock').nextLine();
    expect(await Promise.race([answer, new Promise((resolve) => setTimeout(resolve, 500, 'none'))])).toBe('none');
    inside.release();
    expect([await answer, await gpu.call(pid, 'Unlock').nextLine(), await ask()]).toEqual(['0', '0', 'whole']);
  });
});
