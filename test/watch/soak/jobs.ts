// The jobs of the watcher's soak. Each has the tag in its command line, and answers a request with its running total.
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { onTestFinished } from 'vitest';
import { PROGRAMS, start } from '../../support/programs.ts';

/** Debian's, which has ipykernel. */
const PYTHON = '/usr/bin/python3';
export const JOB = [PYTHON, join(import.meta.dirname, 'job.py')];

export interface Job {
  readonly pid: number;
  /** The job waits that long in the middle of the request. */
  ask(number: number, pauseMs: number): Promise<string>;
}

export const nextTotal = (total: number, number: number) => (total * 31 + number) % 1_000_003;

const startPython = (...args: string[]) => start(PYTHON, [JOB[1], ...args]);

async function exchange(address: { port: number; host: string } | { path: string }, request: string) {
  const socket = connect(address).setEncoding('utf8');
  socket.write(`${request}\n`);
  const [reply] = await once(socket, 'data');
  socket.destroy();
  return reply.trim();
}

async function asServer({ pid, nextLine }: ReturnType<typeof start>): Promise<Job> {
  const address = { host: '127.0.0.1', port: Number(await nextLine()) };
  return { pid, ask: (number, pauseMs) => exchange(address, `${number} ${pauseMs}`) };
}

const NODE_SERVER = `let total = 0;
  const server = require('net').createServer((socket) => socket.on('error', () => {}).on('data', (line) => {
    total = (total * 31 + parseInt(line)) % 1000003;
    socket.end(total + '\\n');
  })).listen(0, '127.0.0.1', () => console.log(String(server.address().port)));`;

const REDIS_SCRIPT = `"local t = ((redis.call('get', 't') or 0) * 31 + ARGV[1]) % 1000003; redis.call('set', 't', t); return t"`;

async function startReader(tag: string): Promise<Job> {
  const { pid, ask, nextLine } = startPython('reader', tag);
  await nextLine();
  return { pid, ask: (number, pauseMs) => ask(`${number} ${pauseMs}`) };
}

/** `folder` is the job's own, and has the tag in its name. */
export const KINDS: Record<string, (tag: string, folder: string) => Promise<Job>> = {
  server: (tag) => asServer(startPython('server', tag)),
  threaded: (tag) => asServer(startPython('threaded', tag)),
  node: (tag) => asServer(start(process.execPath, ['-e', NODE_SERVER, tag])),
  reader: startReader,
  stopped: startReader,

  async redis(_, folder) {
    const path = join(folder, 'socket');
    const redis = start('redis-server', ['--port', '0', '--unixsocket', path, '--save', '', '--dir', folder]);
    while (!/ready to accept|^ended/i.test(await redis.nextLine()));
    return {
      pid: redis.pid,
      ask: async (number) => (await exchange({ path }, `EVAL ${REDIS_SCRIPT} 0 ${number}`)).slice(1),
    };
  },

  async lock(tag, folder) {
    const path = join(folder, 'lock');
    const holder = startPython('lock', tag, path);
    await holder.nextLine();
    const ask = async (number: number, pauseMs: number) => {
      writeFileSync(`${path}.wanted`, '');
      await execa('flock', ['lock', 'true'], { cwd: folder });
      rmSync(`${path}.wanted`);
      return holder.ask(`${number} ${pauseMs}`);
    };
    return { pid: holder.pid, ask };
  },

  async kernel(_, folder) {
    // The kernel's command line names a file in TMPDIR.
    const env = { PATH: '/usr/bin', HOME: folder, TMPDIR: folder };
    const notebook = start(PYTHON, [join(PROGRAMS, 'notebook.py'), '--independent'], {
      env,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    const pid = Number(await notebook.nextLine());
    onTestFinished(() => void process.kill(pid, 'SIGKILL'));
    await notebook.ask('import time; total = 0');
    // A cell sleeps for longer than it takes to be idle.
    const cell = (number: number, pauseMs: number) =>
      `[time.sleep(${pauseMs / 40}) for step in range(2)]; total = (total * 31 + ${number}) % 1000003; print(total)`;
    return { pid, ask: (number, pauseMs) => notebook.ask(cell(number, pauseMs)) };
  },
};

export function startJob(kind: string, tag: string, folder: string) {
  mkdirSync(folder);
  return KINDS[kind](tag, folder);
}
