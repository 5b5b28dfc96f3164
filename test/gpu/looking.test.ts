import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { hasGpu } from '../../src/gpu/cards.ts';
import { findLiveThread } from '../../src/proc/stat.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, start, startHolder } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';
import { type GpuMachine, gpuMachine } from './gpu.ts';

async function bytesOf(gpu: Pick<GpuMachine, 'json'>, ...args: Array<string | number>) {
  const rows: Array<{ gpuBytes: number | null }> = await gpu.json('list', ...args);
  return rows.map(({ gpuBytes }) => (gpuBytes === null ? null : gpuBytes / MIB));
}

async function doctorOf(gpu: Pick<GpuMachine, 'json'>) {
  return (await gpu.json('doctor')).find(({ check }: { check: string }) => check === 'gpu');
}

/** A `list` that goes on, and prints a line of JSON for each refresh. */
function keepListing(gpu: GpuMachine, pid: number) {
  const [file = '', ...args] = [
    ...gpu.prefix,
    process.execPath,
    DUMPTOP,
    'list',
    `${pid}`,
    '-b',
    '-d',
    '0.05',
    '--json',
  ];
  const list = start(file, args, { env: { ...process.env, ...gpu.env }, stdio: ['pipe', 'pipe', 'ignore'] });
  return { ...list, next: async () => JSON.parse(await list.nextLine())[0].gpuBytes };
}

describe.skipIf(lacks('The stand-in GPU', 'root'))('looking at GPUs', () => {
  test('list sorts by the memory on all GPUs, and counts a process that also draws once', async () => {
    const gpu = await gpuMachine({ gpus: 2, graphics: 1 });
    const [plain, small, wide] = [await startHolder(), await gpu.startJob(8), await gpu.startJob(5, 'gpus=3')];
    const args = [plain.pid, small.pid, wide.pid, '-s', 'gpu'];
    expect(await bytesOf(gpu, ...args)).toEqual([14, 10, 0]);
    gpu.set({ 'entry-bytes': 32 });
    expect((await gpu.run(['list', ...args])).stdout).toMatch(/FREES +GPU +SWAP.*\n.* 14M .*\n.* 10M .*\n/);
    gpu.set({ 'hide-bytes': 1 });
    expect(await bytesOf(gpu, plain.pid, small.pid, '-s', 'pid')).toEqual(
      plain.pid < small.pid ? [0, null] : [null, 0],
    );
  });

  test('maps asks the driver only about a process that has the GPU', async () => {
    const gpu = await gpuMachine();
    const [plain, job] = [await startHolder(), await gpu.startJob(8)];
    expect((await gpu.json('maps', plain.pid, '--summary')).gpuBytes).toBe(null);
    expect((await gpu.json('maps', job.pid, '--summary', '--skip-gpu')).gpuBytes).toBe(null);
    expect(gpu.moments()).not.toContain('load-nvml');
    expect((await gpu.run(['maps', job.pid, '--summary'])).stdout).toMatch(/^On the GPU +10(\.0)? MiB$/m);
  });

  test.skipIf(hasGpu())('without a GPU nothing is shown, and a library that is there is not loaded', async () => {
    const gpu = await gpuMachine();
    const { pid } = await startHolder();
    const run = (...args: Array<string | number>) => sandbox().run(args, { env: { LD_LIBRARY_PATH: gpu.gpuFolder } });
    expect((await run('list', pid)).stdout).toMatch(/FREES +SWAP/);
    expect((await run('doctor')).stdout).not.toMatch(/^gpu/m);
    expect(gpu.moments()).toEqual([]);
  });

  test('a sleeping GPU is not woken, and one that may sleep is left time to', async () => {
    const gpu = await gpuMachine({ gpus: 2 });
    const { pid } = await startHolder();
    const power = join(gpu.gpuFolder, 'bus/pci/drivers/nvidia/0000:02:00.0/power');
    writeFileSync(join(power, 'control'), 'auto\n');
    writeFileSync(join(power, 'runtime_suspended_time'), '5000\n');
    gpu.setPower(1, 'suspended');
    expect((await doctorOf(gpu)).detail).toMatch(/asleep/);
    const list = keepListing(gpu, pid);
    expect([await list.next(), await list.next(), gpu.moments()]).toEqual([null, null, []]);
    gpu.setPower(1, 'active');
    await expect.poll(list.next).toBe(0);
    for (let refresh = 0; refresh < 3; refresh++) await list.next();
    expect(gpu.moments().filter((moment) => /Init|Shutdown/.test(moment))).toEqual(['nvmlInit_v2', 'nvmlShutdown']);
    expect(gpu.moments().at(-1)).toBe('nvmlShutdown');
  });

  test('a driver that hangs leaves list and the screen working, and nothing behind when they end', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8);
    const screen = await openScreen([job.pid], { box: gpu, prefix: gpu.prefix });
    const killed = keepListing(gpu, job.pid);
    await screen.shows('10M/1.0G');
    await expect.poll(killed.next).toBe(10 * MIB);
    const { release } = gpu.hang('nvml');
    const { exitCode, stdout, stderr } = await gpu.run(['list', job.pid, '--json']);
    expect([exitCode, JSON.parse(String(stdout))[0].gpuBytes]).toEqual([0, null]);
    expect(stderr).toContain('the driver does not answer');
    await screen.shows('GPU  unknown: the driver does not answer');
    expect(listDescendants([killed.pid])).toHaveLength(1);
    killed.child.kill('SIGKILL');
    const calls = readFileSync(join(gpu.gpuFolder, 'calls'), 'utf8');
    const readers = [...calls.matchAll(/^(\d+) load-nvml/gm)].map(([, pid]) => Number(pid));
    const countAlive = () => readers.filter((pid) => findLiveThread(pid)).length;
    await expect.poll(countAlive).toBe(1);
    release();
    await screen.shows('10M/1.0G');
    await gpu.hang('nvmlDeviceGetMemoryInfo').reached();
    screen.press('q');
    await expect.poll(countAlive).toBe(0);
  });

  test('doctor says what keeps GPU jobs from being seen or dumped', async () => {
    const gpu = await gpuMachine({ gpus: 2 });
    const warning = (detail: RegExp) => ({ status: 'warn', detail: expect.stringMatching(detail) });
    expect((await doctorOf(gpu)).detail).toContain('2 x NVIDIA Stand-in (1.0 GiB), with driver 580.178.04');
    if (process.arch === 'x64') {
      gpu.set({ mig: 1 });
      expect(await doctorOf(gpu)).toMatchObject(warning(/under MIG can't/));
      gpu.set({ driver: 550 });
      expect((await doctorOf(gpu)).remedy).toContain('570 or later');
    }
    gpu.fail('nvmlInit_v2', 18);
    expect(await doctorOf(gpu)).toMatchObject(warning(/version is not the library's/));
    rmSync(join(gpu.gpuFolder, 'libnvidia-ml.so.1'));
    if (!hasGpu()) expect(await doctorOf(gpu)).toMatchObject(warning(/can't be loaded/));
  });

  test('maps and the dump dialog promise no GPU memory that the engine would refuse', async () => {
    const gpu = await gpuMachine();
    const managed = await gpu.startJob(8, 'managed');
    expect((await gpu.json('maps', managed.pid, '--summary')).gpuRefusal).toContain('managed memory');
    const screen = await openScreen([managed.pid], { box: gpu, prefix: gpu.prefix, width: 80, height: 24 });
    await screen.shows(/ 10M .*job/);
    screen.press('d');
    await screen.shows(/on the GPU can't be dumped: it seems to use managed/);
    expect(screen.text()).not.toContain('Also frees');
  });

  test.each([{ mig: 1 }, { graphics: 1 }, { driver: 550 }] as const)(
    'maps foresees the refusal with %o',
    async (settings) => {
      const gpu = await gpuMachine(settings);
      const { pid } = await gpu.startJob(8);
      const { gpuRefusal } = await gpu.json('maps', pid, '--summary');
      expect((await gpu.run(['dump', pid, '--engine', 'ptrace'])).stderr).toContain(`: ${gpuRefusal}.`);
    },
  );

  test('the screen has a meter for each of 8 GPUs at 80x24, and the figure in every view of a job', async () => {
    const gpu = await gpuMachine({ gpus: 8, total: 64 * MIB });
    const [small, large] = [await gpu.startJob(4), await gpu.startJob(30, 'gpus=128', 'workers')];
    const pids = [small.pid, large.pid, ...large.workers];
    const screen = await openScreen(pids, { box: gpu, prefix: gpu.prefix, width: 80, height: 24 });
    await screen.shows(/GPU0 \S+ +6.0M\/64M .*GPU3.*\nGPU4 .*GPU7 \S+ +32M\/64M/);
    screen.click('GPU ');
    await screen.shows('GPU▼');
    expect(screen.pids().slice(0, 2)).toEqual([large.pid, small.pid]);
    screen.press('Home');
    screen.press('d');
    await screen.shows(/Also frees 32(\.0)? MiB on the GPU/);
    await screen.escape('Also frees');
    screen.press('Enter');
    await screen.shows(/32(\.0)? MiB on the GPU/);
    await screen.escape('on the GPU');
    screen.press('a');
    await screen.shows(/ 32M .*\(\d processes\)/);
  });
});
