// What the cases run on: a real GPU or, with DUMPTOP_TEST_GPU=stand-in, the stand-ins, which tests only the cases.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect } from 'vitest';
import { sandbox } from '../../support/dumptop.ts';
import { MIB, start } from '../../support/programs.ts';
import { gpuMachine, type JobWord } from '../gpu.ts';

/** Each kind of job.py, with the stand-in job that is most like it. */
export const KINDS = {
  tensors: [],
  training: ['trains'],
  pinned: ['pinned'],
  loader: ['workers'],
  graph: [],
  jax: ['peeks'],
} satisfies Record<string, JobWord[]>;

export type Kind = keyof typeof KINDS;
export type Job = ReturnType<typeof start>;

export interface Rig extends Pick<ReturnType<typeof sandbox>, 'run' | 'json' | 'env' | 'folder' | 'store'> {
  readonly prefix: readonly string[];
  startJob(kind: Kind): Promise<Job>;
  /** By the driver's own account, and not dumptop's. */
  gpuBytes(pid: number): number;
  /** Takes all the GPU's room, and gives what lets it go. */
  fill(): Promise<() => Promise<unknown>>;
}

/** As nvidia-smi numbers them. */
const GPU = process.env.DUMPTOP_TEST_GPU ?? '0';
const PYTHON = process.env.DUMPTOP_TEST_PYTHON ?? 'python3';

function listUsers(): Map<number, number> {
  const query = ['-i', GPU, '--query-compute-apps=pid,used_memory', '--format=csv,noheader,nounits'];
  const lines = execFileSync('nvidia-smi', query, { encoding: 'utf8' }).matchAll(/^(\d+), (.*)$/gm);
  return new Map([...lines].map(([, pid, mib]) => [Number(pid), Number(mib) * MIB]));
}

async function startPython(kind: Kind | 'filler'): Promise<Job> {
  const env = { ...process.env, CUDA_DEVICE_ORDER: 'PCI_BUS_ID', CUDA_VISIBLE_DEVICES: GPU };
  const job = start(PYTHON, [join(import.meta.dirname, 'job.py'), kind], { env });
  expect(await job.nextLine(), `${PYTHON} needs NumPy, and PyTorch and JAX for CUDA`).toBe('ready');
  return job;
}

async function realRig(): Promise<Rig> {
  // A case fills the GPU, which could end somebody's job. The last case's own may take a moment to leave.
  await expect.poll(() => [...listUsers().keys()], { message: `GPU ${GPU} must be there, and unused` }).toEqual([]);
  return {
    ...sandbox(),
    prefix: [],
    startJob: startPython,
    gpuBytes: (pid) => listUsers().get(pid) ?? 0,
    async fill() {
      const { pid, child } = await startPython('filler');
      return () => {
        child.kill('SIGKILL');
        return expect.poll(() => listUsers().has(pid)).toBe(false);
      };
    },
  };
}

async function standInRig(): Promise<Rig> {
  const gpu = await gpuMachine();
  return {
    ...gpu,
    startJob: (kind) => gpu.startJob(16, ...KINDS[kind]),
    async fill() {
      gpu.set({ taken: 1024 * MIB });
      return async () => gpu.set({ taken: 0 });
    },
  };
}

export const openRig = GPU === 'stand-in' ? standInRig : realRig;
