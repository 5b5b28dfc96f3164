// The measurements of watch.ts, which runs this as PID 1 of new namespaces. It prints a table's rows as JSON.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDumped } from '../src/engine/state.ts';
import { readStatus } from '../src/proc/status.ts';
import { listDescendants } from '../src/processes/family.ts';
import { sum } from '../src/text/figures.ts';
import { formatBytes } from '../src/text/sizes.ts';
import { DUMPTOP } from './contenders.ts';
import { cpuMsOf } from './cpu.ts';
import { median, RUNS, spread } from './measure.ts';

const [SLEEPERS, JOBS, DUMPED_JOBS] = [1000, 20, 200];
const [WARM_UP_MS, MEASURE_MS] = [10_000, 25_000];
const IDLE_TARGET = { percent: 1, mib: 150 } as const;
const WAKE_TARGET = 1.5;
/** A real watcher has had its job dumped for a while when the client comes. */
const SETTLE_MS = 1000;
const PORT = 6379;
const JOB = "import time; data = b'x' * 2**24; time.sleep(9999)";
/** Twenty users, whom no machine is likely to have. */
const uidOf = (job: number): number => 61_000 + (job % 20);
const QUEUED_UID = 61_020;

function dumptop(folder: string, ...args: string[]): ChildProcess {
  const env = { ...process.env, DUMPTOP_DIR: folder };
  return spawn(process.execPath, [DUMPTOP, ...args], { env, stdio: ['ignore', 'pipe', 'inherit'] });
}

async function awaitLine(child: ChildProcess, text: string, count = 1): Promise<void> {
  let seen = 0;
  for await (const line of createInterface({ input: child.stdout as NodeJS.ReadableStream })) {
    if (line.includes(text) && ++seen === count) return void child.stdout?.resume();
  }
  throw new Error(`expected a line with ${text}`);
}

const withChildren = ({ pid = 0 }: ChildProcess): number[] => [pid, ...listDescendants([pid])];

/** The watchers run side by side. Each gives one row. */
async function measureRest(watchers: ReadonlyMap<string, ChildProcess>): Promise<string[][]> {
  const cpuMsOfAll = (watcher: ChildProcess): number => sum(withChildren(watcher), cpuMsOf);
  await sleep(WARM_UP_MS);
  const before = [...watchers.values()].map(cpuMsOfAll);
  await sleep(MEASURE_MS);
  return [...watchers].map(([title, watcher], index) => {
    const percent = (100 * (cpuMsOfAll(watcher) - (before[index] ?? 0))) / MEASURE_MS;
    const mib = sum(withChildren(watcher), (pid) => readStatus(pid)?.rssBytes ?? 0) / 2 ** 20;
    const verdict = percent < IDLE_TARGET.percent && mib < IDLE_TARGET.mib ? 'met' : 'missed';
    const target = `${IDLE_TARGET.percent}% and ${IDLE_TARGET.mib} MiB: ${verdict}`;
    return [title, `${percent.toFixed(2)}%`, `${Math.round(mib)} MiB`, target];
  });
}

/** Resolves once it has dumped them all. It sees every other process too, and chooses none of those. */
async function watchDumped(folder: string, kind: 'stopped' | 'idle' | 'queued'): Promise<ChildProcess> {
  for (let job = 0; job < DUMPED_JOBS; job++) {
    const uid = kind === 'queued' ? QUEUED_UID : uidOf(job);
    const reader = spawn('cat', { argv0: kind, uid, cwd: '/', stdio: ['pipe', 'ignore', 'ignore'] });
    if (kind === 'stopped') reader.kill('SIGSTOP');
  }
  // Its timer counts as a queued signal, and the watcher must then read the status of each job of that user.
  if (kind === 'queued') spawn('timeout', ['9999', 'sleep', '9999'], { uid: QUEUED_UID, cwd: '/', stdio: 'ignore' });
  const rule = kind === 'stopped' ? '--stopped-for=1s' : '--idle-for=2s';
  const flags = ['--match', `^${kind}$`, '--min-size=1B', '--min-available=1%', rule, '--json'];
  const watcher = dumptop(join(folder, kind), 'watch', ...flags);
  await awaitLine(watcher, '"event":"dumped"', DUMPED_JOBS);
  return watcher;
}

async function measureIdle(folder: string): Promise<string[][]> {
  for (let made = 0; made < SLEEPERS; made++) spawn('sleep', ['9999'], { stdio: 'ignore' });
  for (let made = 0; made < JOBS; made++) spawn('python3', ['-c', JOB], { stdio: 'ignore' });
  // Real machines start processes all the time, and each start makes the watcher list them again.
  spawn('sh', ['-c', 'while sleep 1; do :; done'], { stdio: 'ignore' });
  const watchers = new Map([
    [`${DUMPED_JOBS} stopped jobs dumped`, await watchDumped(folder, 'stopped')],
    [`${DUMPED_JOBS} idle jobs dumped`, await watchDumped(folder, 'idle')],
    ['the same, of a user with a queued signal', await watchDumped(folder, 'queued')],
  ]);
  const uses = [[], ['--stopped-for', '1s'], ['--idle-for', '10m'], ['--match', 'python3', '--budget', '2G']];
  for (const flags of uses)
    watchers.set(flags.length > 0 ? `\`${flags.join(' ')}\`` : 'no options', dumptop(folder, 'watch', ...flags));
  return measureRest(watchers);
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

async function timeWake(pid: number, waiter: ChildProcess, ready: string): Promise<number> {
  const ended = once(waiter, 'exit');
  await awaitLine(waiter, ready);
  await sleep(SETTLE_MS);
  if (!isDumped(pid)) throw new Error('expected Redis to be dumped until its client comes');
  const elapsedMs = await timeRequest('PING');
  waiter.kill();
  await ended;
  return elapsedMs;
}

async function measureWake(folder: string): Promise<string[][]> {
  const settings = ['--bind', '127.0.0.1', '--save', '', '--enable-debug-command', 'yes'];
  // That thread's long waits would have the watcher restore it early.
  const redis = spawn('redis-server', [...settings, '--jemalloc-bg-thread', 'no'], { cwd: folder, stdio: 'ignore' });
  const pid = `${redis.pid}`;
  while ((await timeRequest('PING').catch(() => undefined)) === undefined) await sleep(50);
  const rows: string[][] = [];
  for (const keys of [10_000, 100_000, 1_000_000]) {
    await timeRequest(`DEBUG POPULATE ${keys} key 1000`);
    const size = formatBytes(readStatus(redis.pid ?? 0)?.rssBytes ?? 0);
    const [wake, idle]: [number[], number[]] = [[], []];
    for (let run = 0; run < RUNS; run++) {
      // Redis fills these values with zeros, so compressing would flatter the figures.
      wake.push(await timeWake(Number(pid), dumptop(folder, 'dump', pid, '--wake', '--compress=none'), 'Waiting'));
      const watcher = dumptop(folder, 'watch', '-p', pid, '--idle-for=1s', '--compress=none', '--json');
      idle.push(await timeWake(Number(pid), watcher, '"event":"dumped"'));
    }
    const ratios = idle.map((ms, run) => ms / (wake[run] ?? Number.NaN));
    const target = `${WAKE_TARGET}x: ${median(ratios) <= WAKE_TARGET ? 'met' : 'missed'}`;
    rows.push([size, spread(wake, ' ms'), spread(idle, ' ms'), spread(ratios, 'x'), target]);
  }
  return rows;
}

// Anywhere else, its watchers would act on the whole machine.
if (process.pid !== 1) throw new Error('expected to be PID 1: run `npm run bench -- idle wake`');
const [, , part, folder = ''] = process.argv;
spawnSync('ip', ['link', 'set', 'lo', 'up']);
process.stdout.write(JSON.stringify(await (part === 'idle' ? measureIdle : measureWake)(folder)), () => process.exit());
