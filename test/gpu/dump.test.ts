// Dumping and restoring GPU jobs, against the stand-ins.
import { chmodSync, chownSync, copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { checkCpu, judgeUse } from '../../src/engine/gpu/checks.ts';
import { ProcessMemory } from '../../src/engine/memory.ts';
import { findVdso, NoteSlot } from '../../src/engine/ptrace/parking/note.ts';
import { findTarget } from '../../src/proc/target.ts';
import { DUMPTOP, ROOT } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, rss, start, startHolder, state } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';
import { CONTEXT_BYTES, type GpuMachine, type GpuSettings, gpuMachine, type JobWord } from './gpu.ts';

const YAMA = '/proc/sys/kernel/yama/ptrace_scope';
const hasYama = existsSync(YAMA) && Number(readFileSync(YAMA, 'utf8')) > 0;
const NOBODY = 65534;
const GIB = 1024 * MIB;
const actions = (gpu: GpuMachine, pid: number) =>
  gpu.moments(pid).filter((moment) => /^(Lock|Checkpoint|Restore|Unlock)$/.test(moment));
const devicesOf = (pid: number) => readFileSync(`/proc/${pid}/maps`, 'utf8').match(/\/dev\/nvidia/g)?.length ?? 0;
const stored = (gpu: GpuMachine) => readdirSync(gpu.store).filter((name) => /\.(json|dump)$/.test(name));

async function stop(pid: number) {
  process.kill(pid, 'SIGSTOP');
  await expect.poll(() => state(pid)).toBe('T');
}

const skips = lacks('GPU jobs', 'root') || process.arch !== 'x64';

describe.skipIf(skips)('a GPU job', { timeout: 120_000 }, () => {
  test('goes to nothing and back, with its workers and its pinned memory', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(32, 'peeks', 'trains', 'workers', 'pinned');
    const reports = await gpu.json('dump', job.pid, '--tree');
    expect(reports).toMatchObject([32 * MIB + CONTEXT_BYTES, 0, 0].map((gpuFreedBytes) => ({ gpuFreedBytes })));
    expect(reports[0].freedBytes).toBeLessThan(16 * MIB);
    expect(gpu.gpuBytes(job.pid)).toBe(0);
    expect(rss(job.pid)).toBeLessThan(7 * MIB);
    expect(stored(gpu).filter((name) => name.endsWith('.json'))).toHaveLength(3);
    await gpu.json('restore', job.pid, '--tree');
    expect([await job.ask(), gpu.gpuBytes(job.pid)]).toEqual(['whole', 32 * MIB + CONTEXT_BYTES]);
    const steps = await job.ask('steps');
    await expect.poll(() => job.ask('steps')).not.toBe(steps);
    expect([actions(gpu, job.pid), stored(gpu)]).toEqual([['Lock', 'Checkpoint', 'Restore', 'Unlock'], []]);
  });

  test('stays stopped throughout, and may go through a pipe', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'peeks');
    await stop(job.pid);
    const { stdout } = await gpu.run(['dump', job.pid, '--pipe', 'cat > image']);
    expect(stdout).toMatch(/, and 10(\.0)? MiB on its GPU;/);
    await gpu.json('restore', job.pid, '--pipe', 'cat image');
    await expect.poll(() => state(job.pid)).toBe('T');
    process.kill(job.pid, 'SIGCONT');
    expect(await job.ask()).toBe('whole');
  });

  test('is taken by the library, and not by a program that has not asked for it', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob();
    const script = `const { dump } = require(${JSON.stringify(join(ROOT, 'dist/index.js'))});
      dump([${job.pid}], { gpu: false }).catch((error) => console.log(error.message))
        .then(() => dump([${job.pid}])).then(([report]) => console.log(report.gpuFreedBytes));`;
    const [program = '', ...args] = [...gpu.prefix, process.execPath, '-e', script];
    const { stdout } = await execa(program, args, { env: gpu.env });
    expect(stdout.split('\n')).toEqual([expect.stringContaining('whose driver may use'), String(10 * MIB)]);
    await gpu.json('restore', '--all');
    expect(await job.ask()).toBe('whole');
  });

  test.skipIf(lacks('the screen', 'tmux'))('is dumped and restored by the keys of the screen', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'peeks');
    const screen = await openScreen([job.pid], { box: gpu, prefix: gpu.prefix, width: 80, height: 24 });
    screen.press('d');
    await screen.shows('Image: ');
    screen.press('y');
    await screen.shows(/ and 10(\.0)? MiB on the GPU/);
    screen.press('r');
    await screen.shows(`Restored ${job.pid}`);
    expect(await job.ask()).toBe('whole');
  });

  test.skipIf(hasYama)("goes and comes back with an ordinary user's rights", async () => {
    const gpu = await gpuMachine();
    const copy = ['-rL', '--parents', 'dist', 'package.json', 'node_modules/koffi', 'node_modules/@koromix'];
    await execa('cp', [...copy, gpu.folder], { cwd: ROOT });
    copyFileSync(process.execPath, join(gpu.folder, 'node'));
    chmodSync(gpu.folder, 0o755);
    chownSync(gpu.store, NOBODY, NOBODY);
    const asUser = [...gpu.prefix.slice(1), 'setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
    const job = start('nsenter', [...asUser, join(gpu.gpuFolder, 'job'), '8', 'peeks', 'pinned']);
    expect(await job.nextLine()).toBe('ready');
    const run = (verb: string) =>
      execa('nsenter', [...asUser, './node', 'dist/dumptop.js', verb, String(job.pid)], { env: gpu.env });
    await run('dump');
    expect([gpu.gpuBytes(job.pid), rss(job.pid) < 2 * MIB]).toEqual([0, true]);
    await run('restore');
    expect(await job.ask()).toBe('whole');
  });

  test('is left alone by the watcher', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob();
    await stop(job.pid);
    const flags = ['--pid', String(job.pid), '--stopped-for', '1s', '--min-size', '1M'];
    const args = [...gpu.prefix.slice(1), process.execPath, DUMPTOP, 'watch', ...flags];
    const watcher = start('nsenter', args, { env: { ...process.env, ...gpu.env } });
    for (let line = ''; !line.includes('/dev/nvidia'); line = await watcher.nextLine())
      expect(line).not.toMatch(/^ended/);
    expect(actions(gpu, job.pid)).toEqual([]);
  });

  test('a job without a GPU loads no library, and has an image of the first version', async () => {
    const gpu = await gpuMachine();
    const { pid } = await startHolder();
    const [report] = await gpu.json('dump', pid);
    expect([report.gpuFreedBytes, readFileSync(report.path).readUInt32LE(32)]).toEqual([0, 1]);
    await gpu.json('restore', pid);
    expect(gpu.moments()).toEqual([]);
  });
});

describe.skipIf(skips)('a GPU without room', { timeout: 120_000 }, () => {
  test.each([2, 3] as const)('refuses a restore, before or during the call (state %i)', async (poisoned) => {
    const gpu = await gpuMachine({ 'state-when-poisoned': poisoned });
    const job = await gpu.startJob(8, 'peeks', 'workers', 'pinned');
    await gpu.json('dump', job.pid, '--tree');
    const descriptors = readdirSync(`/proc/${job.pid}/fd`);
    gpu.set({ taken: GIB });
    expect(await gpu.run(['restore', job.pid, '--tree', '--force'])).toMatchObject({
      exitCode: 6,
      stderr: expect.stringContaining('on its GPU, which has'),
    });
    expect(actions(gpu, job.pid)).not.toContain('Restore');

    gpu.set({ taken: 0 });
    const race = gpu.at('Restore', () => gpu.set({ taken: GIB }));
    expect(await gpu.run(['restore', job.pid, '--tree'])).toMatchObject({
      exitCode: 6,
      stderr: expect.stringContaining('ran out of room'),
    });
    await race;
    expect([devicesOf(job.pid), readdirSync(`/proc/${job.pid}/fd`)]).toEqual([0, descriptors]);
    expect(rss(job.pid)).toBeLessThan(11 * MIB);

    gpu.set({ taken: 0 });
    await gpu.json('restore', job.pid, '--tree');
    expect([await job.ask(), stored(gpu)]).toEqual(['whole', []]);
  });

  test('keeps `dump --wake` trying until there is some', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'peeks');
    const args = [...gpu.prefix.slice(1), process.execPath, DUMPTOP, 'dump', String(job.pid), '--wake'];
    const waker = start('nsenter', args, { env: { ...process.env, ...gpu.env }, stdio: 'pipe' });
    let complaints = '';
    waker.child.stderr?.on('data', (text) => {
      complaints += text;
    });
    expect([await waker.nextLine(), await waker.nextLine()].join()).toMatch(/^Dumped.*Waiting/);
    gpu.set({ taken: GIB });
    process.kill(job.pid, 'SIGTERM');
    await expect.poll(() => complaints).toContain('when the GPU has room');
    gpu.set({ taken: 0 });
    expect([await waker.exited, await job.exited]).toEqual([0, 'SIGTERM']);
  });

  test.each(['with', 'without'])('a Restore that fails halfway is undone, %s an image of the memory', async (how) => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'peeks');
    const mend = gpu.fail('Restore-half', 2);
    // A dump that fails puts the job back at once.
    if (how === 'without') expect((await gpu.run(['dump', job.pid, '--pipe', 'false'])).exitCode).not.toBe(0);
    else await gpu.json('dump', job.pid);
    expect((await gpu.run(['restore', job.pid])).exitCode).toBe(6);
    mend();
    await gpu.json('restore', job.pid);
    expect([await job.ask(), stored(gpu)]).toEqual(['whole', []]);
  });
});

describe.skipIf(skips)('a call that fails or hangs', { timeout: 180_000 }, () => {
  test.each(['Lock', 'Checkpoint'] as const)('the job goes on after a failed %s', async (call) => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'peeks', 'trains');
    gpu.fail(call, 600);
    expect((await gpu.run(['dump', job.pid])).stderr).toContain(`answered ${call} with error 600`);
    expect([await job.ask(), stored(gpu)]).toEqual(['whole', []]);
  });

  test("a note that names another's image doesn't have that removed", async () => {
    const gpu = await gpuMachine();
    const [dumped, other] = [await startHolder(1), await startHolder(1)];
    const [{ id }] = await gpu.json('dump', dumped.pid);
    using memory = new ProcessMemory(other.pid, 'r+');
    const slot = new NoteSlot(memory, findTarget(other.pid), findVdso(other.pid) as [number, number]);
    slot.write({ phase: 'parking', gpuStep: 'locking', extent: 'whole', id, tablesDigest: 0, digest: 0, pages: 0 });
    expect((await gpu.run(['restore', other.pid])).stderr).toContain('not made of it');
    await gpu.json('restore', dumped.pid);
    expect(await dumped.ask()).toBe('whole');
  });

  test('the image is kept until Unlock has succeeded', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'peeks');
    await gpu.json('dump', job.pid);
    const mend = gpu.fail('Unlock', 999);
    expect((await gpu.run(['restore', job.pid])).exitCode).toBe(1);
    expect(await gpu.json('images', '--prune')).toEqual([]);
    mend();
    await gpu.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test('a Lock that lands after its deadline is undone, in a stopped job once that is continued', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'trains');
    await gpu.at('call', () => stop(job.pid));
    const { exitCode, stderr } = await gpu.run(['dump', job.pid]);
    expect([exitCode, stderr]).toEqual([1, expect.stringContaining('did not answer Lock')]);
    expect(stderr).toContain('a dumptop stays behind');
    expect(gpu.moments(job.pid)).not.toContain('Lock-done');
    process.kill(job.pid, 'SIGCONT');
    await expect.poll(() => stored(gpu), { timeout: 60_000 }).toEqual([]);
    expect([await job.ask(), actions(gpu, job.pid)]).toEqual(['whole', ['Lock', 'Unlock']]);
  });

  test.runIf(process.env.DUMPTOP_TEST_SOAK).each(['Checkpoint-half', 'Restore-half'] as const)(
    'a job whose driver hangs at %s waits for a restore',
    async (moment) => {
      const gpu = await gpuMachine();
      const job = await gpu.startJob(8, 'peeks');
      const { release } = gpu.hang(moment);
      const dumped = await gpu.run(['dump', job.pid]);
      const last = dumped.exitCode === 0 ? await gpu.run(['restore', job.pid]) : dumped;
      expect(last.stderr).toContain(`did not answer ${moment.replace('-half', '')}`);
      release();
      await gpu.json('restore', job.pid);
      expect(await job.ask()).toBe('whole');
    },
  );
});

describe.skipIf(skips)('refusals, before the Lock', { timeout: 120_000 }, () => {
  const cases: Array<[string, GpuSettings, JobWord[], string[]]> = [
    ['managed memory', {}, ['managed'], []],
    ['through /dev/shm/cuda', {}, ['ipc'], []],
    ['it uses 2 GPUs', { gpus: 2 }, ['gpus=3'], []],
    ['MIG', { mig: 1 }, [], []],
    ['MPS', { mps: 1 }, [], []],
    ['driver 570 or later', { driver: 565 }, [], []],
    ['for graphics', { graphics: 1 }, [], []],
    ["doesn't say how much", { 'hide-bytes': 1 }, [], []],
    ['Leave out --free', {}, [], ['--free', '1M']],
    ['whose driver may use', {}, [], ['--no-gpu']],
    ['Use the ptrace engine', {}, [], ['--engine', 'module']],
  ];
  test.each(cases)('%s', async (reason, settings, words, flags) => {
    const gpu = await gpuMachine(settings);
    const job = await gpu.startJob(1, ...words);
    expect(await gpu.run(['dump', job.pid, ...flags])).toMatchObject({
      exitCode: 4,
      stderr: expect.stringContaining(reason),
    });
    expect([actions(gpu, job.pid), await job.ask(), stored(gpu)]).toEqual([[], 'whole', []]);
  });

  test('two contexts in one dump, a worker by itself, a driver that refuses, and a job that is locked', async () => {
    const gpu = await gpuMachine();
    const [job, other] = [await gpu.startJob(1, 'workers'), await gpu.startJob(1)];
    const refusal = async (...args: Array<string | number>) => {
      const { exitCode, stderr } = await gpu.run(['dump', ...args]);
      expect(exitCode).toBe(4);
      return stderr;
    };
    expect(await refusal(job.pid, other.pid, '--together')).toContain('which uses a GPU too');
    expect(await refusal(job.workers[0] as number)).toContain('no CUDA context of its own');
    const mend = gpu.fail('GetState', 304);
    expect(await refusal(job.pid)).toContain('GetState with error 304');
    mend();
    expect([...actions(gpu, job.pid), ...actions(gpu, other.pid)]).toEqual([]);
    await gpu.call(job.pid, 'Lock').nextLine();
    expect(await refusal(job.pid)).toContain('found locked');
    expect(await gpu.call(job.pid, 'GetState', 'Unlock').nextLine()).toBe('=1 0');
    expect([await job.ask(), await other.ask(), stored(gpu)]).toEqual(['whole', 'whole', []]);
  });

  test('more on the GPU than fits in memory, also with --force', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(1);
    writeFileSync(join(gpu.gpuFolder, `use/${job.pid}`), `${2 ** 50} 1\n`);
    gpu.set({ total: 2 ** 51 });
    expect(await gpu.run(['dump', job.pid, '--force'])).toMatchObject({
      exitCode: 6,
      stderr: expect.stringContaining('must pass through memory'),
    });
    expect(actions(gpu, job.pid)).toEqual([]);
  });
});

test('arm64, a relative with a context and a job that NVML does not list are refused', () => {
  expect(() => checkCpu('arm64')).toThrow('on arm64');
  const survey = (...pids: number[]) => ({
    driverVersion: '580.178',
    gpus: [{ uuid: 'A', freeBytes: 1, isMig: false, hasMps: false, processes: pids.map((pid) => ({ pid, bytes: 5 })) }],
  });
  expect(judgeUse(process.pid, [], survey(process.pid))).toEqual({ device: 'A', bytes: 5 });
  expect(() => judgeUse(process.pid, [], survey(process.pid, process.ppid))).toThrow(`process ${process.ppid}`);
  expect(() => judgeUse(process.ppid, [], survey(process.pid, process.ppid))).toThrow(`process ${process.pid}`);
  expect(() => judgeUse(process.pid, [], survey())).toThrow("doesn't list it");
});
