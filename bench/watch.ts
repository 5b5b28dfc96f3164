// The watcher's idle cost, and how long a client of a dumped Redis waits. Run as root: npx tsx bench/watch.ts
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { listThreads, readText } from '../src/proc/read.ts';
import { readStatus } from '../src/proc/status.ts';
import { formatBytes } from '../src/text/sizes.ts';
import { median } from './measure.ts';

const DUMPTOP = join(import.meta.dirname, '../dist/dumptop.js');
const [SLEEPERS, JOBS] = [1000, 20];
const [WARM_UP_MS, MEASURE_MS] = [30_000, 60_000];
const WAKE_RUNS = 5;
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

function cpuMs(pid = 0): number {
  const nanos = listThreads(pid).map((tid) =>
    Number.parseInt(readText(`/proc/${pid}/task/${tid}/schedstat`) ?? '0', 10),
  );
  return nanos.reduce((sum, one) => sum + one, 0) / 1e6;
}

async function measureIdle(folder: string): Promise<void> {
  const crowd = [
    ...Array.from({ length: SLEEPERS }, () => spawn('sleep', ['9999'], { stdio: 'ignore' })),
    ...Array.from({ length: JOBS }, () => spawn('python3', ['-c', JOB], { stdio: 'ignore' })),
    // Real machines start processes all the time, and each start makes the watcher list them again.
    spawn('sh', ['-c', 'while sleep 1; do :; done'], { stdio: 'ignore' }),
  ];
  const uses = [[], ['--stopped-for', '1s'], ['--idle-for', '10m'], ['--match', 'python3', '--budget', '2G']];
  const watchers = uses.map((flags) => dumptop(folder, 'watch', ...flags));
  await sleep(WARM_UP_MS);
  const before = watchers.map(({ pid }) => cpuMs(pid));
  await sleep(MEASURE_MS);
  console.log(`Idle among ${SLEEPERS} small processes and ${JOBS} large ones:`);
  for (const [index, { pid = 0 }] of watchers.entries()) {
    const percent = (100 * (cpuMs(pid) - (before[index] ?? 0))) / MEASURE_MS;
    const cost = `${percent.toFixed(2)}% of a core, ${formatBytes(readStatus(pid)?.rssBytes ?? 0)}`;
    console.log(`  ${['watch', ...(uses[index] ?? [])].join(' ')}: ${cost}`);
  }
  for (const child of [...watchers, ...crowd]) child.kill();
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

const typical = (values: number[]): string => `${Math.round(median(values))} ms`;

async function timeWake(waiter: ChildProcess, ready: string): Promise<number> {
  const ended = once(waiter, 'exit');
  await awaitLine(waiter, ready);
  const elapsedMs = await timeRequest('PING');
  waiter.kill();
  await ended;
  return elapsedMs;
}

async function measureWake(folder: string): Promise<void> {
  const settings = ['--bind', '127.0.0.1', '--save', '', '--enable-debug-command', 'yes'];
  const redis = spawn('redis-server', settings, { cwd: folder, stdio: 'ignore' });
  const pid = `${redis.pid}`;
  while ((await timeRequest('PING').catch(() => undefined)) === undefined) await sleep(50);
  console.log(`From a connection to a dumped Redis until its answer, the median of ${WAKE_RUNS}:`);
  for (const keys of [10_000, 100_000, 1_000_000]) {
    await timeRequest(`DEBUG POPULATE ${keys} key 1000`);
    const size = formatBytes(readStatus(redis.pid ?? 0)?.rssBytes ?? 0);
    const [wake, idle]: [number[], number[]] = [[], []];
    for (let run = 0; run < WAKE_RUNS; run++) {
      // Redis fills these values with zeros, so compressing would flatter the figures.
      wake.push(await timeWake(dumptop(folder, 'dump', pid, '--wake', '--compress=none'), 'Waiting'));
      const watcher = dumptop(folder, 'watch', '-p', pid, '--idle-for=1s', '--compress=none', '--json');
      idle.push(await timeWake(watcher, '"event":"dumped"'));
    }
    console.log(`  ${size}: dump --wake ${typical(wake)}, watch --idle-for ${typical(idle)}`);
  }
}

if (process.pid === 1) {
  const folder = mkdtempSync('/var/tmp/dumptop-bench-');
  try {
    spawnSync('ip', ['link', 'set', 'lo', 'up']);
    if (process.argv[2] !== 'wake') await measureIdle(folder);
    if (process.argv[2] !== 'idle') await measureWake(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
  process.exit();
}
// In namespaces of its own, the watchers see only the processes that it starts, and all of those end with it.
const inside = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
const { status } = spawnSync('unshare', ['--pid', '--net', '--mount-proc', '--kill-child', ...inside], {
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
