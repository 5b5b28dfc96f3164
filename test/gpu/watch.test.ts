// The watcher and `run --need-gpu`, against the stand-ins.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lacks } from '../support/needs.ts';
import { MIB, startHolder, state } from '../support/programs.ts';
import { isDumped, PATIENCE, startWatcher } from '../watch/support.ts';
import { CONTEXT_BYTES, type GpuMachine, gpuMachine } from './gpu.ts';

const GIB = 1024 * MIB;
const JOB_BYTES = 8 * MIB + CONTEXT_BYTES;

const watch = (gpu: GpuMachine, pids: number[], ...args: string[]) =>
  startWatcher(gpu, '--min-size', '1M', ...args, '-p', ...pids);
const count = (gpu: GpuMachine, pid: number, moment: string) => gpu.moments(pid).filter((one) => one === moment).length;
const why = async (gpu: GpuMachine, pid: number) => (await gpu.run(['status', pid])).stdout;

async function stop(pid: number) {
  process.kill(pid, 'SIGSTOP');
  await expect.poll(() => state(pid)).toBe('T');
}

function killDumper(pid: number) {
  const tracers = readdirSync(`/proc/${pid}/task`).map((tid) =>
    Number(/TracerPid:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/task/${tid}/status`, 'utf8'))?.[1]),
  );
  process.kill(tracers.find((tracer) => tracer > 0) ?? Number.NaN, 'SIGKILL');
}

describe.skipIf(lacks('GPU jobs', 'root') || process.arch !== 'x64')('unattended', { timeout: 180_000 }, () => {
  test('without --gpu, a watcher loads no library and leaves the job on its GPU', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob();
    await stop(job.pid);
    const before = gpu.moments();
    const watcher = await watch(gpu, [job.pid], '--stopped-for', '100ms', '--engine', 'ptrace');
    expect((await watcher.until('failed', job.pid))?.error?.kind).toBe('refused');
    expect([gpu.moments(), gpu.gpuBytes(job.pid)]).toEqual([before, JOB_BYTES]);
  });

  test('an idle job goes with its workers and wakes on input; one with work on the GPU stays', async () => {
    const gpu = await gpuMachine();
    const [idle, busy] = [await gpu.startJob(8, 'workers', 'pinned'), await gpu.startJob()];
    // A long kernel: the driver sees work, and the process sleeps.
    const kernel = setInterval(() => writeFileSync(join(gpu.gpuFolder, `worked/${busy.pid}`), 'x'), 50);
    using _kernel = { [Symbol.dispose]: () => clearInterval(kernel) };
    const watcher = await watch(gpu, [idle.pid, ...idle.workers, busy.pid], '--gpu', '--idle-for', '2s');
    expect(await watcher.until('dumped', idle.pid)).toMatchObject({ gpuFreedBytes: JOB_BYTES });
    expect([gpu.gpuBytes(idle.pid), ...idle.workers.map(isDumped)]).toEqual([0, true, true]);
    await expect.poll(() => why(gpu, busy.pid), PATIENCE).toContain('work on its GPU');
    expect([watcher.all('dump', busy.pid), watcher.all('restore')]).toEqual([[], []]);
    expect(await idle.ask()).toBe('whole');
    clearInterval(kernel);
    await watcher.until('dumped', busy.pid);
    expect(await watcher.stop()).toBe(0);
    expect([await busy.ask(), await idle.ask()]).toEqual(['whole', 'whole']);
  });

  test('a hung driver makes no job idle, and holds up no other job', async () => {
    const gpu = await gpuMachine();
    const [job, plain] = [await gpu.startJob(), await startHolder(16)];
    const hang = gpu.hang('nvmlDeviceGetProcessUtilization');
    const watcher = await watch(gpu, [job.pid, plain.pid], '--gpu', '--idle-for', '1s', '--stopped-for', '100ms');
    await hang.reached();
    await stop(plain.pid);
    await watcher.until('dumped', plain.pid);
    await expect.poll(() => why(gpu, job.pid), PATIENCE).toContain("doesn't say whether it has work");
    process.kill(plain.pid, 'SIGCONT');
    await watcher.until('restored', plain.pid);
    expect(watcher.all('dump', job.pid)).toEqual([]);
    hang.release();
    await watcher.until('dumped', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test('a needed job waits for room on its own GPU without a try, also under the next watcher', async () => {
    const gpu = await gpuMachine({ gpus: 2 });
    const job = await gpu.startJob(64, 'peeks', 'gpus=2');
    const [config, metrics] = [join(gpu.folder, 'watch.toml'), join(gpu.folder, 'gpu.prom')];
    writeFileSync(config, '[[rule]]\ngpu = true\nstopped-for = "100ms"\n');
    await stop(job.pid);
    const first = await watch(gpu, [job.pid], '--config', config, '--metrics-file', metrics);
    await first.until('dumped', job.pid);
    // Only its own GPU is full.
    gpu.set({ total: 100 * MIB });
    const rival = await gpu.startJob(64, 'gpus=2');
    const figures = () => (existsSync(metrics) ? readFileSync(metrics, 'utf8') : '');
    await expect.poll(figures, PATIENCE).toContain(`gpu_available_bytes{watcher="gpu",gpu="1"} ${34 * MIB}\n`);
    process.kill(job.pid, 'SIGCONT');
    await expect.poll(figures, PATIENCE).toContain('dumptop_gpu_waiting_jobs{watcher="gpu"} 1\n');
    expect(figures()).toContain(`dumptop_gpu_freed_bytes{watcher="gpu"} ${66 * MIB}\n`);
    const waiting = /is needed, as it was continued, and waits for room: 83(\.0)? MiB on GPU 1, which has 34/;
    expect(await why(gpu, job.pid)).toMatch(waiting);
    await first.stop('SIGKILL');

    const second = await watch(gpu, [job.pid], '--stopped-for', '1h');
    await second.until('warning', job.pid);
    expect(await why(gpu, job.pid)).toMatch(waiting);
    for (const watcher of [first, second]) {
      expect(watcher.all('warning', job.pid).map(({ message }) => message)).toEqual([expect.stringMatching(waiting)]);
      expect(watcher.all('restore')).toEqual([]);
    }
    process.kill(rival.pid, 'SIGKILL');
    await second.until('restored', job.pid);
    expect([await job.ask(), count(gpu, job.pid, 'Restore')]).toEqual(['whole', 1]);
  });

  test('room that goes during the restore costs one try, and a watcher that stops then says so', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'peeks');
    await stop(job.pid);
    const watcher = await watch(gpu, [job.pid], '--gpu', '--stopped-for', '100ms');
    await watcher.until('dumped', job.pid);
    const taken = gpu.at('Restore', () => gpu.set({ taken: GIB }));
    process.kill(job.pid, 'SIGCONT');
    await taken;
    expect((await watcher.until('failed', job.pid))?.error?.kind).toBe('no-room');
    await watcher.until('warning', job.pid);
    expect([await watcher.stop(), count(gpu, job.pid, 'Restore'), isDumped(job.pid)]).toEqual([6, 1, true]);
    gpu.set({ taken: 0 });
    await (await watch(gpu, [job.pid], '--gpu', '--stopped-for', '1h')).until('restored', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test('--min-gpu-available takes a stopped job first, then an idle one, and never a working one', async () => {
    const gpu = await gpuMachine();
    const [stopped, idle, busy] = [await gpu.startJob(), await gpu.startJob(), await gpu.startJob(8, 'trains')];
    await stop(stopped.pid);
    const watcher = await watch(gpu, [stopped.pid, idle.pid, busy.pid], '--gpu', '--min-gpu-available', '100M');
    await expect.poll(() => why(gpu, idle.pid), PATIENCE).toContain('stays until its GPU is short');
    expect(watcher.all('dump')).toEqual([]);
    gpu.set({ taken: GIB - 3 * JOB_BYTES - 95 * MIB });
    await watcher.until('dumped', stopped.pid);
    expect(watcher.all('dump')).toMatchObject([{ reason: expect.stringContaining('GPU 0 has only 95') }]);
    await expect.poll(() => why(gpu, idle.pid), PATIENCE).toContain('stays until its GPU is short');
    expect(watcher.all('dump')).toHaveLength(1);
    gpu.set({ taken: GIB - 3 * JOB_BYTES - 50 * MIB });
    await watcher.until('dumped', idle.pid);
    expect(await watcher.stop()).toBe(0);
    expect(watcher.all('dump', busy.pid)).toEqual([]);
    process.kill(stopped.pid, 'SIGCONT');
    for (const job of [stopped, idle, busy]) expect(await job.ask()).toBe('whole');
  });

  test('a job whose dump is killed after the Lock gets its GPU back unasked', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob();
    const locking = gpu.hang('Lock-done');
    const watcher = await watch(gpu, [job.pid], '--gpu', '--idle-for', '1s');
    await expect.poll(() => count(gpu, job.pid, 'Lock-done'), PATIENCE).toBe(1);
    killDumper(job.pid);
    locking.release();
    await watcher.until('restored', job.pid);
    expect([count(gpu, job.pid, 'Unlock'), await job.ask()]).toEqual([1, 'whole']);
  });

  test.for(
    ['Lock-done', 'Checkpoint', 'Checkpoint-done', 'Restore', 'Restore-done'].flatMap((moment) =>
      ['alone', 'with its child'].map((how) => [how, moment] as const),
    ),
  )('the next watcher brings a job back after one is killed %s at %s', async ([how, moment]) => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob();
    const hang = gpu.hang(moment);
    const first = await watch(gpu, [job.pid], '--gpu', '--idle-for', '1s');
    const isOnWayBack = moment.startsWith('Restore');
    if (isOnWayBack) await first.until('dumped', job.pid);
    const early = isOnWayBack ? job.ask() : undefined;
    await expect.poll(() => count(gpu, job.pid, moment), PATIENCE).toBe(1);
    process.kill(first.pid, 'SIGKILL');
    if (how !== 'alone') killDumper(job.pid);
    const second = await watch(gpu, [job.pid], '--gpu', '--idle-for', '1h');
    hang.release();
    expect([await (early ?? job.ask()), gpu.gpuBytes(job.pid), await second.stop()]).toEqual(['whole', JOB_BYTES, 0]);
  });

  test('a locked job that someone else unlocks is back, although its size has not changed', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob(8, 'peeks');
    await stop(job.pid);
    const locking = gpu.hang('Lock-done');
    const watcher = await watch(gpu, [job.pid], '--gpu', '--stopped-for', '100ms');
    await expect.poll(() => count(gpu, job.pid, 'Lock-done'), PATIENCE).toBe(1);
    killDumper(job.pid);
    locking.release();
    await watcher.until('dumped', job.pid);
    await expect.poll(() => why(gpu, job.pid), PATIENCE).toContain('comes back when it is continued');
    await gpu.json('restore', job.pid);
    process.kill(job.pid, 'SIGCONT');
    await watcher.until('restored', job.pid);
    expect([await watcher.stop(), await job.ask()]).toEqual([0, 'whole']);
  });

  // The job waits for the GPU with the first, and is back in its read after the second.
  test.each([
    ['check', 'whole'],
    ['steps', '0'],
  ])('the request "%s", taken up during the Lock, calls the dump off', async (request, expected) => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob();
    const locking = gpu.hang('Lock-done');
    const watcher = await watch(gpu, [job.pid], '--gpu', '--idle-for', '1s');
    await expect.poll(() => count(gpu, job.pid, 'Lock-done'), PATIENCE).toBe(1);
    const bytesRead = () => /rchar: \d+/.exec(readFileSync(`/proc/${job.pid}/task/${job.pid}/io`, 'utf8'))?.[0];
    const before = bytesRead();
    const answer = job.ask(request);
    await expect.poll(bytesRead).not.toBe(before);
    locking.release();
    expect([await answer, count(gpu, job.pid, 'Checkpoint')]).toEqual([expected, 0]);
    expect((await watcher.until('failed', job.pid))?.message).toContain('Called off');
    expect(watcher.events.map(({ event }) => event).slice(0, 3)).toEqual(['start', 'dump', 'failed']);
  });

  test('run --need-gpu lends the room to one command, or says what is lacking', async () => {
    const gpu = await gpuMachine({ total: 100 * MIB });
    const job = await gpu.startJob(64);
    const run = (size: string) =>
      gpu.run(['run', '--need-gpu', size, '--min-size', '1M', '-p', job.pid, '--', join(gpu.gpuFolder, 'job'), 64], {
        input: '\n',
      });
    await stop(job.pid);
    expect(await run('200M')).toMatchObject({ exitCode: 6, stderr: expect.stringContaining('GPU 0 lacks 166') });
    expect(count(gpu, job.pid, 'Lock')).toBe(0);
    process.kill(job.pid, 'SIGCONT');
    const { exitCode, stdout, stderr } = await run('70M');
    expect({ exitCode, stdout, stderr }).toMatchObject({ exitCode: 0, stdout: 'ready\nwhole' });
    expect([isDumped(job.pid), count(gpu, job.pid, 'Restore'), await job.ask()]).toEqual([false, 1, 'whole']);
  });

  test('a job that has no room when the command ends comes back in the background', async () => {
    const gpu = await gpuMachine();
    const job = await gpu.startJob();
    await stop(job.pid);
    const command = ['sh', '-c', `printf ${GIB} > "$0"`, join(gpu.gpuFolder, 'settings/taken')];
    const { stderr } = await gpu.run(['run', '--need-gpu', '+1M', '--min-size', '1M', '-p', job.pid, '--', ...command]);
    expect([stderr, isDumped(job.pid)]).toEqual([expect.stringContaining('keeps trying in the background'), true]);
    gpu.set({ taken: 0 });
    process.kill(job.pid, 'SIGCONT');
    expect([await job.ask(), count(gpu, job.pid, 'Restore')]).toEqual(['whole', 1]);
  });

  test.each([
    [['--min-gpu-available', '1G'], 'Add --gpu.'],
    [['--gpu'], 'only when it is stopped or idle'],
    [['--gpu', '--idle-for', '1m', '--engine', 'module'], "the module can't"],
  ])('watch %s is refused', async (args, text) => {
    const gpu = await gpuMachine();
    expect(await gpu.run(['watch', '--check', ...args])).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining(text),
    });
  });
});
