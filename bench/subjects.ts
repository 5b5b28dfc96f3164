// The processes that the benchmark dumps. It starts each one itself.
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findLiveThread } from '../src/proc/stat.ts';
import { listDescendants } from '../src/processes/family.ts';
import { clearLater } from './leftovers.ts';

const PROGRAMS = join(import.meta.dirname, '../test/programs');

export interface Subject extends AsyncDisposable {
  readonly pid: number;
}

function subjectOf(child: ChildProcess): Subject {
  const exited = once(child, 'exit');
  const kill = clearLater(() => child.kill('SIGKILL'));
  return {
    pid: child.pid ?? 0,
    async [Symbol.asyncDispose]() {
      kill();
      await exited;
    },
  };
}

async function ready(file: string, ...args: string[]): Promise<Subject> {
  const child = spawn(file, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const [greeting] = await once(child.stdout, 'data');
  if (String(greeting) !== 'ready\n') throw new Error(`expected ready from ${file}, got ${greeting}`);
  return subjectOf(child);
}

function build(folder: string, sources: string, name: string): string {
  const path = join(folder, name);
  if (!existsSync(path)) execFileSync('gcc', ['-O2', '-pthread', '-o', path, join(sources, `${name}.c`)]);
  return path;
}

export function program(folder: string, name: string, ...args: Array<string | number>): Promise<Subject> {
  return ready(build(folder, PROGRAMS, name), ...args.map(String));
}

export const buildCrowd = (folder: string): string => build(folder, import.meta.dirname, 'crowd');

/** A family of that many processes that only wait. */
export async function idlers(folder: string, count: number): Promise<Subject> {
  const parent = await ready(buildCrowd(folder), `${count}`, '0');
  const children = listDescendants([parent.pid]);
  return {
    pid: parent.pid,
    async [Symbol.asyncDispose]() {
      await parent[Symbol.asyncDispose]();
      // The next measurement must not find them.
      for (const pid of children) while (findLiveThread(pid)) await sleep(20);
    },
  };
}

export function jvm(): Promise<Subject> {
  return ready('java', '-Xmx1g', join(PROGRAMS, 'Worker.java'), '2000000', 'idle');
}

export function python(): Promise<Subject> {
  const heap =
    '[{"id": n, "name": f"user{n}", "score": random.random(), "tags": [n % 7, n % 11]} for n in range(10**6)]';
  return ready('python3', '-c', `import os, random; random.seed(1); heap = ${heap}; os.write(1, b"ready\\n"); input()`);
}

export async function redis(folder: string): Promise<Subject> {
  const socket = join(folder, 'redis.socket');
  const subject = subjectOf(
    spawn('redis-server', ['--port', '0', '--unixsocket', socket, '--save', ''], { stdio: 'ignore' }),
  );
  while (!existsSync(socket)) await sleep(20);
  const value = 'cjson.encode({id = n, session = redis.sha1hex(n), score = math.random(), state = "active"})';
  execFileSync('redis-cli', [
    '-s',
    socket,
    'eval',
    `for n = 1, 2000000 do redis.call("set", "user:" .. n, ${value}) end`,
    '0',
  ]);
  return subject;
}
