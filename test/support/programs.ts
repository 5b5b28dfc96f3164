import { execFileSync, type SpawnOptions, spawn } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { PAGE_BYTES } from '../../src/proc/page.ts';
import { findLiveThread } from '../../src/proc/stat.ts';
import { readStatus } from '../../src/proc/status.ts';
import { ROOT } from './dumptop.ts';

export const PROGRAMS = join(ROOT, 'test/programs');
export const MIB = 2 ** 20;

/** The machine that a program is built for. */
export interface Target {
  readonly architecture: 'amd64' | 'arm64';
  readonly compiler: string;
  readonly pageBytes: number;
}
export const HOST_TARGET: Target = {
  architecture: process.arch === 'arm64' ? 'arm64' : 'amd64',
  compiler: 'gcc',
  pageBytes: PAGE_BYTES,
};

/** Builds test/programs/NAME.c when it has changed, and returns the program's path. */
export function compile(name: string, flags: string[] = [], output = name, target = HOST_TARGET) {
  const folder = target === HOST_TARGET ? '' : `${target.architecture}-${target.pageBytes}`;
  const program = join(ROOT, '.cache/programs', folder, output);
  const inputs = readdirSync(PROGRAMS).filter((file) => file === `${name}.c` || file.endsWith('.h'));
  const built = statSync(program, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (inputs.some((file) => statSync(join(PROGRAMS, file)).mtimeMs >= built)) {
    mkdirSync(join(program, '..'), { recursive: true });
    const draft = `${program}.${process.pid}`;
    execFileSync(target.compiler, [
      '-O2',
      '-Wall',
      '-Werror',
      '-pthread',
      `-DPAGE=${target.pageBytes}UL`,
      '-o',
      draft,
      join(PROGRAMS, `${name}.c`),
      ...flags,
    ]);
    renameSync(draft, program);
  }
  return program;
}

/** Starts a program that talks in lines. It is killed, with its process group, when the test ends. */
export function start(file: string, args: string[] = [], options: SpawnOptions = {}) {
  const child = spawn(file, args, { detached: true, stdio: ['pipe', 'pipe', 'inherit'], ...options });
  const pid = child.pid as number;
  const exited = new Promise((resolve) => child.on('exit', (code, signal) => resolve(signal ?? code)));
  child.stdin?.on('error', () => {});
  onTestFinished(async () => {
    try {
      process.kill(-pid, 'SIGKILL');
    } catch {
      // The whole group has ended already.
    }
    await exited;
  });
  const lines = child.stdout && createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const nextLine = async (): Promise<string> => (await lines?.next())?.value ?? `ended: ${await exited}`;
  const ask = (line = '') => {
    child.stdin?.write(`${line}\n`);
    return nextLine();
  };
  return { pid, child, exited, nextLine, ask };
}

export function rss(pid: number) {
  return readStatus(findLiveThread(pid) ?? pid)?.rssBytes ?? Number.NaN;
}

export function state(pid: number) {
  return /^State:\s+(\S)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
}

/** A process holding `mib` of checkable data. `ask()` answers `whole` while all of it is right. */
export async function startHolder(mib = 8, options: SpawnOptions = {}, ...kind: ['compressible'] | []) {
  const holder = start(compile('holder'), [...kind, String(mib)], options);
  const greeting = await holder.nextLine();
  if (greeting !== 'ready') throw new Error(`expected ready, got ${greeting}`);
  return holder;
}
