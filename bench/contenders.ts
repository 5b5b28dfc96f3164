import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fdatasyncSync, openSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readStrings } from '../src/proc/locked-files.ts';
import { listPids } from '../src/proc/read.ts';
import { findLiveThread, readStat } from '../src/proc/stat.ts';
import { dropCache } from '../src/store/direct.ts';
import { type Trial, time } from './measure.ts';

export const DUMPTOP = join(import.meta.dirname, '../dist/dumptop.js');
const MIB = 2 ** 20;

/** A shell frees an image's blocks after its restore has ended. The next contender must not pay for that. */
export async function awaitRemoval(): Promise<void> {
  // One that is ending, and so freeing the blocks, shows neither its arguments nor its files.
  const isRemover = (pid: number): boolean =>
    readStat(pid)?.name === 'sh' && /^$|\0dumptop-remove\0/.test(readStrings(pid, 'cmdline') ?? 'gone');
  for (const pid of listPids().filter(isRemover)) while (findLiveThread(pid)) await sleep(20);
}

/** Gives `NAME dump`, `NAME restore`, `NAME image` and `NAME memory`. The image goes to the store. */
export function dumptop(name: string, folder: string, pid: number, compress = 'none'): Trial {
  const store = join(folder, 'store');
  const peak = join(folder, 'peak');
  const run = (...args: Array<string | number>): [ms: number, mib: number] => {
    process.env.DUMPTOP_DIR = store;
    const ms = time('time', '-f', '%M', '-o', peak, process.execPath, DUMPTOP, ...args);
    return [ms, Number(readFileSync(peak, 'utf8')) / 1024];
  };
  return async () => {
    const [dump, dumpMiB] = run('dump', pid, '--compress', compress, '--engine', 'ptrace');
    const image = readdirSync(store).reduce((sum, file) => sum + statSync(join(store, file)).size, 0) / MIB;
    const [restore, restoreMiB] = run('restore', pid);
    await awaitRemoval();
    const figures = { dump, restore, image, memory: Math.max(dumpMiB, restoreMiB) };
    return Object.fromEntries(Object.entries(figures).map(([figure, value]) => [`${name} ${figure}`, value]));
  };
}

/** A file of random data, which stays in memory. */
export function makeRandomFile(folder: string, mebibytes: number): string {
  const source = join(folder, 'random');
  execFileSync('dd', ['if=/dev/urandom', `of=${source}`, 'bs=1M', `count=${mebibytes}`, 'status=none']);
  return source;
}

const writeFile = (source: string, file: string): number =>
  time('dd', `if=${source}`, `of=${file}`, 'bs=2M', 'oflag=direct', 'conv=fsync');

/** The disk's own speed. */
export function dd(folder: string, source: string, { reads = true } = {}): Trial {
  const file = join(folder, 'dd');
  return async () => {
    const write = writeFile(source, file);
    const whole = [`if=${file}`, 'of=/dev/null', `bs=${statSync(file).size}`, 'count=1', 'iflag=direct'];
    const read = reads ? time('dd', ...whole) : Number.NaN;
    rmSync(file);
    return { 'dd write': write, 'dd read': read };
  };
}

/**
 * A bare C loop that only reads a file and faults the pages in. The file is as new as an image, since a virtual disk's
 * host may read an old one from its own cache.
 */
export function floor(folder: string, source: string): Trial {
  const program = join(folder, 'floor');
  execFileSync('gcc', ['-O2', '-pthread', '-o', program, join(import.meta.dirname, 'floor.c')]);
  const file = join(folder, 'floor-input');
  return async () => {
    writeFile(source, file);
    const ms = Number(execFileSync(program, [file], { encoding: 'utf8' }));
    rmSync(file);
    return { floor: ms };
  };
}

/** memcr stays running between its dump and its restore, and leaves its image in the cache; this syncs and drops it. */
export function memcr(folder: string, pid: number, ...flags: string[]): Trial {
  return async () => {
    const started = performance.now();
    const child = spawn('stdbuf', ['-oL', 'memcr', '-p', String(pid), '-d', folder, ...flags], { stdio: 'pipe' });
    const exited = once(child, 'exit');
    await new Promise<void>((resolve, reject) => {
      child.stdout.on('data', (text) => String(text).includes('press enter') && resolve());
      exited.then(() => reject(new Error('memcr ended before it had dumped')));
    });
    const path = join(folder, `pages-${pid}.img`);
    const fd = openSync(path, 'r');
    fdatasyncSync(fd);
    dropCache(fd);
    closeSync(fd);
    const dumped = performance.now();
    const image = statSync(path).size / MIB;
    child.stdin.end('\n');
    const [code] = await exited;
    if (code !== 0) throw new Error(`memcr failed with exit code ${code}`);
    return { 'memcr dump': dumped - started, 'memcr restore': performance.now() - dumped, 'memcr image': image };
  };
}
