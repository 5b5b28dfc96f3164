// A machine with stand-in GPUs, for the length of one test. It takes root, for a mount namespace with /dev/nvidia* in it.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa, type Options } from 'execa';
import { expect } from 'vitest';
import { DUMPTOP, ROOT, sandbox } from '../support/dumptop.ts';
import { MIB, start } from '../support/programs.ts';

const SOURCES = import.meta.dirname;
const BUILT = join(ROOT, '.cache/gpu');
/** Each output with its source, in the order that they are built. */
const PARTS = { 'libcuda.so.1': 'cuda.c', 'libnvidia-ml.so.1': 'nvml.c', job: 'job.c', call: 'call.c' };

/** What a job has on the GPU besides its data. */
export const CONTEXT_BYTES = 2 * MIB;

export interface GpuSettings {
  /** How many there are: 1. It is set only at the start. */
  gpus?: number;
  /** The bytes of each: 1 GiB. */
  total?: number;
  /** The bytes of each that somebody else has. */
  taken?: number;
  /** The first number of its version: 580. */
  driver?: number;
  name?: string;
  mig?: 0 | 1;
  mps?: 0 | 1;
  /** Every job is in NVML's list of graphics processes too. */
  graphics?: 0 | 1;
  /** NVML says "not available" for each process's memory. */
  'hide-bytes'?: 0 | 1;
  /** What NVML writes for a process: 24, or 32 as some 535 drivers do. */
  'entry-bytes'?: 24 | 32;
  /** What GetState says after a failed Restore: 2, as NVIDIA/cuda-checkpoint's issue 44 reports of driver 580. */
  'state-when-poisoned'?: 2 | 3;
}

type Call = 'GetState' | 'GetRestoreThreadId' | 'Lock' | 'Checkpoint' | 'Restore' | 'Unlock';

/**
 * A call's name is the moment before the driver's thread does anything, and `-done` the one before it answers.
 * `call` is inside any CUDA call of the job's, which Lock waits for past its timeout. `kernel` is work on the GPU, where
 * Lock's timeout holds. `nvml` hangs every function of NVML, and a function's name only that one.
 */
export type Moment =
  Call | `${Call}-done` | `${'Checkpoint' | 'Restore'}-half` | 'cuInit' | 'call' | 'kernel' | `nvml${string}`;

/** job.c says what each means. */
export type JobWord =
  'peeks' | 'trains' | 'pinned' | 'workers' | 'managed' | 'ipc' | 'zeros' | 'monitors' | `gpus=${number}`;

function build(): void {
  fs.mkdirSync(BUILT, { recursive: true });
  const changed = (path: string) => fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  for (const [name, source] of Object.entries(PARTS)) {
    const output = join(BUILT, name);
    if ([source, 'machine.h'].every((file) => changed(join(SOURCES, file)) < changed(output))) continue;
    const kind = name.startsWith('lib') ? ['-shared', '-fPIC', `-Wl,-soname,${name}`] : [join(BUILT, 'libcuda.so.1')];
    const draft = `${output}.${process.pid}`;
    execFileSync('gcc', ['-O1', '-Wall', '-Werror', '-pthread', '-o', draft, join(SOURCES, source), ...kind, '-ldl']);
    fs.renameSync(draft, output);
  }
}

const powerFile = (folder: string, gpu: number) =>
  join(folder, `bus/pci/drivers/nvidia/0000:0${gpu + 1}:00.0/power/runtime_status`);

/** Open to all, so that a job or a dumptop can run as another user. */
function layOut(folder: string, gpus: number): void {
  const write = (path: string, content: string | Buffer) => {
    fs.mkdirSync(join(path, '..'), { recursive: true });
    fs.writeFileSync(path, content);
    fs.chmodSync(path, 0o666);
  };
  write(join(folder, 'calls'), '');
  for (const name of ['settings', 'use', 'worked', 'memory', 'sockets']) {
    fs.mkdirSync(join(folder, name));
    fs.chmodSync(join(folder, name), 0o777);
  }
  for (const name of Object.keys(PARTS)) fs.copyFileSync(join(BUILT, name), join(folder, name));
  write(join(folder, 'devices/nvidia-uvm'), Buffer.alloc(2 * MIB));
  for (let gpu = 0; gpu < gpus; gpu++) {
    write(join(folder, `devices/nvidia${gpu}`), Buffer.alloc(64 * 1024));
    write(powerFile(folder, gpu), 'active\n');
  }
}

/** A sandbox whose `run` and `json` see the GPUs. Anything else sees them behind `prefix`. */
export async function gpuMachine(settings: GpuSettings = {}) {
  build();
  const box = sandbox();
  const folder = join(box.folder, 'gpu');
  layOut(folder, settings.gpus ?? 1);
  const put = (name: string, value: unknown) => {
    fs.writeFileSync(join(folder, 'draft'), String(value));
    fs.renameSync(join(folder, 'draft'), join(folder, 'settings', name));
    return () => fs.rmSync(join(folder, 'settings', name), { force: true });
  };
  const set = (changes: GpuSettings) => {
    for (const [name, value] of Object.entries(changes)) put(name, value);
  };
  set(settings);

  const keeper = start('unshare', ['--mount', 'sh', join(SOURCES, 'devices.sh'), folder]);
  expect(await keeper.nextLine()).toBe('ready');
  /** Each of these execs the next, so the command keeps the PID. */
  const prefix = ['nsenter', '--mount', `--target=${keeper.pid}`, 'env', '-C', box.folder, `LD_LIBRARY_PATH=${folder}`];
  const inside = (...command: Array<string | number>) => [...prefix.slice(1), ...command.map(String)];

  const run = (args: Array<string | number>, options: Options = {}) =>
    execa('nsenter', inside(process.execPath, DUMPTOP, ...args), {
      reject: false,
      ...options,
      env: { ...box.env, ...options.env },
    });
  const json = async (...args: Array<string | number>) => {
    const { exitCode, stdout, stderr } = await run([...args, '--json']);
    expect({ exitCode, stderr }).toEqual({ exitCode: 0, stderr: '' });
    return JSON.parse(String(stdout));
  };

  /** The moments reached so far, in order, in one process or in all. Loading is `load-cuda` or `load-nvml`. */
  const moments = (pid?: number) =>
    [...fs.readFileSync(join(folder, 'calls'), 'utf8').matchAll(/^(\d+) (.*)$/gm)]
      .filter(([, by]) => pid === undefined || Number(by) === pid)
      .map(([, , moment]) => moment as string);

  /** Whoever comes to this moment waits there until `release`. */
  const hang = (moment: Moment) => {
    const count = () => moments().filter((each) => each === moment).length;
    const before = count();
    const release = put(`hang-${moment}`, 1);
    return { release, reached: () => expect.poll(count).toBeGreaterThan(before) };
  };

  return {
    ...box,
    run,
    json,
    prefix,
    /** Where the libraries are, and the programs `job` and `call`. */
    gpuFolder: folder,
    set,
    moments,
    hang,
    /** Gives this error at a moment, until the result is called. Only at `Restore-half` does that poison the job. */
    fail: (moment: Moment, error: number) => put(`fail-${moment}`, error),
    /** Does something when a moment next comes, such as taking the room, and then lets the driver go on. */
    async at(moment: Moment, act: () => unknown) {
      const { reached, release } = hang(moment);
      await reached();
      await act();
      release();
    },
    setPower: (gpu: number, status: 'active' | 'suspended') => fs.writeFileSync(powerFile(folder, gpu), `${status}\n`),
    /** What a process has on the GPU, by the driver's own books. */
    gpuBytes(pid: number) {
      const file = join(folder, `use/${pid}`);
      return fs.existsSync(file) ? Number.parseInt(fs.readFileSync(file, 'utf8'), 10) : 0;
    },
    /** `ask()` answers `whole` while all of its data is right. */
    async startJob(mib = 8, ...words: JobWord[]) {
      const job = start('nsenter', inside(join(folder, 'job'), mib, ...words));
      expect(await job.nextLine()).toBe('ready');
      const workers = words.includes('workers') ? (await job.ask('workers')).split(' ').map(Number) : [];
      return { ...job, workers };
    },
    /** Makes the driver's calls from a process of its own. Its `nextLine()` is as call.c says, such as `0 0 =2`. */
    call: (pid: number, ...calls: Call[]) => start('nsenter', inside(join(folder, 'call'), pid, ...calls)),
  };
}

export type GpuMachine = Awaited<ReturnType<typeof gpuMachine>>;
