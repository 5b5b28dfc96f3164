// The measurements of watch.ts, which runs this as PID 1 of new namespaces. It prints a table's rows as JSON.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { readStatus } from '../src/proc/status.ts';
import { formatBytes } from '../src/text/sizes.ts';
import { DUMPTOP } from './contenders.ts';
import { cpuMsOf } from './cpu.ts';
import { RUNS, spread } from './measure.ts';

const [SLEEPERS, JOBS] = [1000, 20];
const [WARM_UP_MS, MEASURE_MS] = [30_000, 60_000];
const IDLE_TARGET = { percent: 1, mib: 70 } as const;
const PORT = 6379;
const JOB = "import time; data = b'x' * 2**24; time.sleep(9999)";

function dumptop(folder: string, ...args: string[]): ChildProcess {
  const env = { ...process.env, DUMPTOP_DIR: folder };
  return spawn(process.execPath, [DUMPTOP, ...args], { env, stdio: ['ignore', 'pipe', 'inherit'] });
}

async function awaitLine(child: ChildProcess, text: string): Promise<void> {
  for await (const line of createInterface({ input: child.stdout as NodeJS.ReadableStream })) {
    if (line.includes(text)) return void child.stdout?.resume();
  }
  throw new Error(`expected a line with ${text}`);
}

async function measureIdle(folder: string): Promise<string[][]> {
  for (let made = 0; made < SLEEPERS; made++) spawn('sleep', ['9999'], { stdio: 'ignore' });
  for (let made = 0; made < JOBS; made++) spawn('python3', ['-c', JOB], { stdio: 'ignore' });
  // Real machines start processes all the time, and each start makes the watcher list them again.
  spawn('sh', ['-c', 'while sleep 1; do :; done'], { stdio: 'ignore' });
  const uses = [[], ['--stopped-for', '1s'], ['--idle-for', '10m'], ['--match', 'python3', '--budget', '2G']];
  const watchers = uses.map((flags) => dumptop(folder, 'watch', ...flags));
  await sleep(WARM_UP_MS);
  const before = watchers.map(({ pid = 0 }) => cpuMsOf(pid));
  await sleep(MEASURE_MS);
  return watchers.map(({ pid = 0 }, index) => {
    const percent = (100 * (cpuMsOf(pid) - (before[index] ?? 0))) / MEASURE_MS;
    const mib = (readStatus(pid)?.rssBytes ?? Number.NaN) / 2 ** 20;
    const verdict = percent < IDLE_TARGET.percent && mib < IDLE_TARGET.mib ? 'met' : 'missed';
    const flags = uses[index]?.join(' ');
    const target = `${IDLE_TARGET.percent}% and ${IDLE_TARGET.mib} MiB: ${verdict}`;
    return [flags ? `\`${flags}\`` : 'no options', `${percent.toFixed(2)}%`, `${Math.round(mib)} MiB`, target];
  });
}

/** Connects, sends one command, and returns the milliseconds until its answer. */
async function timeRequest(command: string): Promise<number> {
  const started = performance.now();
  const client = connect(PORT, '127.0.0.1');
  client.write(`${command}\r\n`);
  await once(client, 'data');
  const elapsedMs = performance.now() - started;
  await once(client.end().resume(), 'close');
  return elapsedMs;
}

async function timeWake(waiter: ChildProcess, ready: string): Promise<number> {
  const ended = once(waiter, 'exit');
  await awaitLine(waiter, ready);
  const elapsedMs = await timeRequest('PING');
  waiter.kill();
  await ended;
  return elapsedMs;
}

async function measureWake(folder: string): Promise<string[][]> {
  const settings = ['--bind', '127.0.0.1', '--save', '', '--enable-debug-command', 'yes'];
  const redis = spawn('redis-server', settings, { cwd: folder, stdio: 'ignore' });
  const pid = `${redis.pid}`;
  while ((await timeRequest('PING').catch(() => undefined)) === undefined) await sleep(50);
  const rows: string[][] = [];
  for (const keys of [10_000, 100_000, 1_000_000]) {
    await timeRequest(`DEBUG POPULATE ${keys} key 1000`);
    const size = formatBytes(readStatus(redis.pid ?? 0)?.rssBytes ?? 0);
    const [wake, idle]: [number[], number[]] = [[], []];
    for (let run = 0; run < RUNS; run++) {
      // Redis fills these values with zeros, so compressing would flatter the figures.
      wake.push(await timeWake(dumptop(folder, 'dump', pid, '--wake', '--compress=none'), 'Waiting'));
      const watcher = dumptop(folder, 'watch', '-p', pid, '--idle-for=1s', '--compress=none', '--json');
      idle.push(await timeWake(watcher, '"event":"dumped"'));
    }
    rows.push([size, spread(wake, ' ms'), spread(idle, ' ms')]);
  }
  return rows;
}

// Anywhere else, its watchers would act on the whole machine.
if (process.pid !== 1) throw new Error('expected to be PID 1: run `npm run bench -- idle wake`');
const [, , part, folder = ''] = process.argv;
spawnSync('ip', ['link', 'set', 'lo', 'up']);
process.stdout.write(JSON.stringify(await (part === 'idle' ? measureIdle : measureWake)(folder)), () => process.exit());
