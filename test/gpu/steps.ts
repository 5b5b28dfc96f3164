// The steps of a command, and a kill at one of them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { DUMPTOP } from '../support/dumptop.ts';
import type { GpuMachine } from './gpu.ts';

const CALLS = 'ptrace,pwrite64,rename,renameat,unlink,unlinkat';

export type Step = { readonly call: string; readonly count: number; readonly line: string };
type Place = Pick<GpuMachine, 'folder' | 'env'> & { readonly prefix: readonly string[] };

/** Runs dumptop under strace, and gives the calls by which it changed something. */
export async function trace(gpu: Place, args: Array<string | number>, killAt?: Step): Promise<Step[]> {
  const log = join(gpu.folder, 'strace.log');
  const injection = killAt ? ['-e', `inject=${killAt.call}:signal=KILL:when=${killAt.count}`] : [];
  const strace = ['strace', '-o', log, '-s', '0', '-e', 'verbose=none', '-e', `trace=${CALLS}`, ...injection];
  const command = [...gpu.prefix, ...strace, process.execPath, DUMPTOP, ...args.map(String)];
  await execa('env', command, { env: gpu.env, reject: false });
  const counts = new Map<string, number>();
  return [...readFileSync(log, 'utf8').matchAll(/^(\w+)\(.*$/gm)]
    .map(([line, call = '']) => ({ call, count: counts.set(call, (counts.get(call) ?? 0) + 1).get(call) ?? 0, line }))
    .filter(({ line }) => !/PTRACE_(GET|SEIZE|INTERRUPT)/.test(line));
}

/** About so many of them, or all. */
export function pickEvenly(steps: readonly Step[], count: number): Step[] {
  expect(steps.length).toBeGreaterThan(20);
  const stride = Math.max(1, Math.floor(steps.length / count));
  return steps.filter((_, at) => at % stride === stride >> 1);
}
