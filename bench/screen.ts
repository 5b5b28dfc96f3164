// The screen beside htop and btop, each in a tmux of its own, in a PID namespace that holds nothing but a crowd.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Tmux } from '../screenshots/tmux.ts';
import { listThreads, readText } from '../src/proc/read.ts';
import { readStatus } from '../src/proc/status.ts';
import { sum } from '../src/text/figures.ts';
import { compare, interleave, isOnPath, type Samples } from './measure.ts';

const DUMPTOP = join(import.meta.dirname, '../dist/dumptop.js');
const [REFRESH_MS, REFRESHES_A_ROUND] = [1500, 10];
const [WARM_FRAMES, FRAMES] = [2000, 20_000];
const KEYS_A_ROUND = 25;

const COMMANDS = {
  dumptop: [process.execPath, DUMPTOP, '--readonly'],
  htop: ['htop', '--readonly', `--delay=${REFRESH_MS / 100}`, '--sort-key=PERCENT_MEM'],
  btop: ['btop'],
};
type Name = keyof typeof COMMANDS;

const childOf = (pid: number): number => Number.parseInt(readText(`/proc/${pid}/task/${pid}/children`) ?? '', 10);

class Monitor extends Tmux {
  /** Below nsenter. */
  private get program(): number {
    return childOf(this.pid);
  }

  /** Of all its threads, by the scheduler's count of nanoseconds. */
  get cpuMs(): number {
    const pid = this.program;
    return (
      sum(listThreads(pid), (tid) => Number.parseInt(readText(`/proc/${pid}/task/${tid}/schedstat`) ?? '0', 10)) / 1e6
    );
  }

  get rssMiB(): number {
    return (readStatus(this.program)?.rssBytes ?? Number.NaN) / 2 ** 20;
  }

  /** The milliseconds until the screen shows a sign, or no longer does. */
  async until(sign: RegExp, isShown = true): Promise<number> {
    const started = performance.now();
    while (sign.test(this.text()) !== isShown) {
      if (performance.now() - started > 60_000) throw new Error(`expected ${sign} to change, got:\n${this.text()}`);
      await sleep(1);
    }
    return performance.now() - started;
  }
}

async function startCrowd(folder: string, count: number) {
  const flags = ['--pid', '--fork', '--kill-child', '--mount-proc'];
  const crowd = spawn('unshare', [...flags, join(folder, 'crowd'), String(count)], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(crowd, 'exit');
  if (!String(await Promise.race([once(crowd.stdout, 'data'), exited])).startsWith('ready'))
    throw new Error('no crowd');
  const monitors: Monitor[] = [];
  return {
    async open(name: Name, ...args: string[]): Promise<Monitor> {
      const enter = ['nsenter', '--pid', '--mount', `--target=${childOf(crowd.pid ?? 0)}`];
      const env = { XDG_CONFIG_HOME: folder, DUMPTOP_DIR: join(folder, 'store') };
      const monitor = new Monitor([...enter, ...COMMANDS[name], ...args], { width: 160, height: 50, env });
      monitors.push(monitor);
      await monitor.until(/crowd/);
      return monitor;
    },
    async [Symbol.asyncDispose](): Promise<void> {
      for (const monitor of monitors) monitor.close();
      crowd.kill('SIGKILL');
      await exited;
    },
  };
}

/** All run through the same seconds. */
function measureCpu(monitors: ReadonlyMap<string, Monitor>): Promise<Samples> {
  const round = async (): Promise<Record<string, number>> => {
    const before = [...monitors].map(([name, monitor]) => ({ name, monitor, cpuMs: monitor.cpuMs }));
    await sleep(REFRESH_MS * REFRESHES_A_ROUND);
    return Object.fromEntries(
      before.flatMap(({ name, monitor, cpuMs }) => [
        [name, (monitor.cpuMs - cpuMs) / REFRESHES_A_ROUND],
        [`${name} RSS`, monitor.rssMiB],
        ['limit', 100],
      ]),
    );
  };
  return interleave([round]);
}

/** The keys span more than one refresh. Each figure includes one look at the screen through tmux. */
async function slowestKey(name: string, monitor: Monitor): Promise<Record<string, number>> {
  const waits: number[] = [];
  for (let index = 0; index < KEYS_A_ROUND; index++) {
    monitor.press(index % 2 === 0 ? '/' : 'Enter');
    waits.push(await monitor.until(/Search:/, index % 2 === 0));
    await sleep(80);
  }
  monitor.press('Enter');
  await monitor.until(/Search:/, false);
  return { [name]: Math.max(...waits) };
}

async function againstPeers(folder: string, peers: readonly Name[]): Promise<void> {
  await using crowd = await startCrowd(folder, 1000);
  const monitors = new Map<string, Monitor>();
  for (const name of ['dumptop', ...peers] as const) monitors.set(name, await crowd.open(name));
  const samples = await measureCpu(monitors);
  for (const theirs of peers) {
    compare(samples, { work: `CPU a refresh, 1,000 processes, against ${theirs}`, ours: 'dumptop', theirs, atMost: 1 });
  }
  compare(samples, {
    work: "the screen's RSS, against 100 MiB",
    ours: 'dumptop RSS',
    theirs: 'limit',
    atMost: 1,
    unit: ' MiB',
  });
}

async function atScale(folder: string, hasHtop: boolean): Promise<void> {
  await using small = await startCrowd(folder, 1000);
  await using large = await startCrowd(folder, 10_000);
  const monitors = new Map([
    ['small', await small.open('dumptop')],
    ['large', await large.open('dumptop')],
  ]);
  const work = 'CPU a refresh, 10,000 processes against 1,000';
  compare(await measureCpu(monitors), { work, ours: 'large', theirs: 'small', atMost: 10 });
  if (!hasHtop) return;
  const pair = [
    ['dumptop', monitors.get('large') as Monitor],
    ['htop', await large.open('htop')],
  ] as const;
  const waits = await interleave(
    pair.map(
      ([name, monitor]) =>
        () =>
          slowestKey(name, monitor),
    ),
  );
  compare(waits, {
    work: `the slowest of ${KEYS_A_ROUND} keys, 10,000 processes, against htop`,
    ours: 'dumptop',
    theirs: 'htop',
    atMost: 1,
  });
}

async function overTime(folder: string): Promise<void> {
  await using crowd = await startCrowd(folder, 1000);
  const monitor = await crowd.open('dumptop', '--delay=0.001');
  const tally = join(folder, 'frames');
  writeFileSync(tally, '');
  // Each frame ends a synchronised update: a byte for each.
  monitor.run(
    'pipe-pane',
    `stdbuf -o0 tr l '\\n' | grep --line-buffered '2026$' | stdbuf -o0 tr -dc '\\n' >> '${tally}'`,
  );
  const sizes: Array<{ frames: number; rssMiB: number }> = [];
  while ((sizes.at(-1)?.frames ?? 0) < FRAMES) {
    await sleep(1000);
    sizes.push({ frames: readFileSync(tally).length, rssMiB: monitor.rssMiB });
    if (Number.isNaN(monitor.rssMiB)) throw new Error(`the screen ended:\n${monitor.text()}`);
  }
  const peak = (from: number, to: number): number[] => [
    Math.max(...sizes.filter(({ frames }) => frames >= from && frames < to).map(({ rssMiB }) => rssMiB)),
  ];
  const samples = new Map([
    ['early', peak(WARM_FRAMES, 3 * WARM_FRAMES)],
    ['late', peak(FRAMES - 2 * WARM_FRAMES, FRAMES)],
  ]);
  const work = 'peak RSS in frames 16,000 to 20,000, against 2,000 to 6,000';
  compare(samples, { work, ours: 'late', theirs: 'early', atMost: 1.05, unit: ' MiB' });
}

export async function screen(folder: string): Promise<void> {
  if (!isOnPath('tmux')) return;
  execFileSync('gcc', ['-O2', '-o', join(folder, 'crowd'), join(import.meta.dirname, 'crowd.c')]);
  mkdirSync(join(folder, 'btop'));
  writeFileSync(join(folder, 'btop/btop.conf'), `update_ms = ${REFRESH_MS}\nproc_sorting = "memory"\n`);
  const peers = (['htop', 'btop'] as const).filter(isOnPath);
  await againstPeers(folder, peers);
  await atScale(folder, peers.includes('htop'));
  await overTime(folder);
}
