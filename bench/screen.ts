// The screen beside htop and btop, among many processes, and over many frames.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { bundleScreen, INK_STAND_INS } from '../scripts/bundle.js';
import { DUMPTOP } from './contenders.ts';
import { checkLimit, compare, interleave, isOnPath, type Samples } from './measure.ts';
import { type Monitor, REFRESH_MS, startCrowd } from './monitors.ts';

const ROUND_MS = 10 * REFRESH_MS;
/** The stand-ins differ by little, so they get more refreshes a round. */
const INK_REFRESH_MS = 500;
const [WARM_FRAMES, FRAMES] = [2000, 20_000];
const MOST_MIB = 90;
const DAY_MS = 24 * 3_600_000;
/** How many times as fast the screen's clock runs for `day`. */
const CLOCK_SPEED = 300;
const KEYS_A_ROUND = 24;
/** What people take for no wait at all. */
const AT_ONCE_MS = 100;

/** All run through the same seconds. */
function measureCpu(monitors: ReadonlyMap<string, Monitor>, refreshMs = REFRESH_MS): Promise<Samples> {
  const round = async (): Promise<Record<string, number>> => {
    const before = [...monitors].map(([name, monitor]) => ({ name, monitor, cpuMs: monitor.cpuMs }));
    await sleep(ROUND_MS);
    return Object.fromEntries(
      before.flatMap(({ name, monitor, cpuMs }) => [
        [name, ((monitor.cpuMs - cpuMs) * refreshMs) / ROUND_MS],
        [`${name} RSS`, monitor.rssMiB],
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
  return { [name]: Math.max(...waits) };
}

/** The dist/dumptop.js of another build to measure beside this one. */
function findOtherBuild(): string | undefined {
  const path = process.env.DUMPTOP_BENCH_OTHER;
  if (path && !existsSync(path)) throw new Error(`expected a dumptop.js in DUMPTOP_BENCH_OTHER, got ${path}`);
  return path ? resolve(path) : undefined;
}

function compareBuilds(samples: Samples, ours: string, theirs: string): void {
  compare(samples, { work: `CPU a refresh, 1,000 processes, against ${theirs}`, ours, theirs, atMost: 1 });
  const sizes = { ours: `${ours} RSS`, theirs: `${theirs} RSS`, unit: ' MiB' };
  compare(samples, { work: `the screen's RSS, against ${theirs}`, ...sizes, atMost: 1 });
}

export async function screen(folder: string): Promise<void> {
  if (!isOnPath('tmux')) return;
  const other = findOtherBuild();
  const peers = (['htop', 'btop'] as const).filter(isOnPath);
  await using crowd = await startCrowd(folder, 1000);
  const monitors = new Map<string, Monitor>();
  for (const name of ['dumptop', ...peers] as const) monitors.set(name, await crowd.open(name));
  if (other) monitors.set('the other build', await crowd.openBuild(other));
  const samples = await measureCpu(monitors);
  if (other) compareBuilds(samples, 'dumptop', 'the other build');
  for (const theirs of peers) {
    compare(samples, { work: `CPU a refresh, 1,000 processes, against ${theirs}`, ours: 'dumptop', theirs, atMost: 1 });
  }
  checkLimit(samples, { work: "the screen's RSS", ours: 'dumptop RSS', atMost: MOST_MIB, unit: ' MiB' });
}

/** A copy of this build with only these of Ink's parts replaced. Returns its dumptop.js. */
async function buildWith(standIns: string[], outdir: string): Promise<string> {
  cpSync(dirname(DUMPTOP), outdir, { recursive: true });
  symlinkSync(join(DUMPTOP, '../../node_modules'), join(outdir, 'node_modules'));
  await bundleScreen({ outdir, standIns });
  return join(outdir, 'dumptop.js');
}

/** What each of Ink's stand-ins gains: the screen beside builds that lack one, and one that lacks all. */
export async function ink(folder: string): Promise<void> {
  if (!isOnPath('tmux')) return;
  const all = Object.keys(INK_STAND_INS);
  const builds = new Map(all.map((name) => [`Ink's own ${name}`, all.filter((other) => other !== name)]));
  builds.set('stock Ink', []);
  const delay = `--delay=${INK_REFRESH_MS / 1000}`;
  await using crowd = await startCrowd(folder, 1000);
  const monitors = new Map([['dumptop', await crowd.open('dumptop', delay)]]);
  for (const [name, standIns] of builds) {
    monitors.set(name, await crowd.openBuild(await buildWith(standIns, join(folder, `ink-${monitors.size}`)), delay));
  }
  const samples = await measureCpu(monitors, INK_REFRESH_MS);
  for (const name of builds.keys()) compareBuilds(samples, 'dumptop', name);
}

export async function crowds(folder: string): Promise<void> {
  if (!isOnPath('tmux')) return;
  await using small = await startCrowd(folder, 1000);
  await using large = await startCrowd(folder, 10_000);
  const monitors = new Map([
    ['small', await small.open('dumptop')],
    ['large', await large.open('dumptop')],
  ]);
  const work = 'CPU a refresh, 10,000 processes against 1,000';
  compare(await measureCpu(monitors), { work, ours: 'large', theirs: 'small', atMost: 10 });
  const trials = [() => slowestKey('large', monitors.get('large') as Monitor)];
  if (isOnPath('htop')) {
    const htop = await large.open('htop');
    trials.push(() => slowestKey('htop', htop));
  }
  const waits = await interleave(trials);
  const keys = `the slowest of ${KEYS_A_ROUND} keys, 10,000 processes`;
  checkLimit(waits, { work: keys, ours: 'large', atMost: AT_ONCE_MS, unit: ' ms' });
  compare(waits, { work: `${keys}, against htop`, ours: 'large', theirs: 'htop', atMost: 1 });
}

export async function frames(folder: string): Promise<void> {
  if (!isOnPath('tmux')) return;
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

/** A screen whose clock runs fast, among applications that keep coming and going. */
export async function day(folder: string): Promise<void> {
  if (!isOnPath('tmux')) return;
  const [fast, comers] = [join(folder, 'fast-clock.cjs'), join(folder, 'comers')];
  writeFileSync(
    fast,
    `const now = performance.now.bind(performance);
    performance.now = () => ${CLOCK_SPEED} * now();
    require(${JSON.stringify(DUMPTOP)});`,
  );
  execFileSync('gcc', ['-O2', '-o', comers, join(import.meta.dirname, 'comers.c')]);
  await using crowd = await startCrowd(folder, 1000);
  const applications = await crowd.run([comers]);
  const monitor = await crowd.openBuild(fast, '--delay=0.001');
  let peakMiB = 0;
  const watchFor = async (ms: number): Promise<void> => {
    for (const end = performance.now() + ms; performance.now() < end; await sleep(200)) {
      peakMiB = Math.max(peakMiB, monitor.rssMiB);
      if (Number.isNaN(peakMiB)) throw new Error(`the screen ended:\n${monitor.text()}`);
    }
  };
  await watchFor(DAY_MS / CLOCK_SPEED);
  monitor.press('g', '-', '-');
  await monitor.until(/ended[\s\S]*, 24 h ago[\s\S]*Last 24 h/);
  await watchFor(3000);
  const count = Number(/(\d+) have joined/.exec(applications.text())?.[1]).toLocaleString('en');
  const samples = new Map([
    ['end', [monitor.rssMiB]],
    ['peak', [peakMiB]],
  ]);
  const limit = { atMost: MOST_MIB, unit: ' MiB' };
  checkLimit(samples, { work: `RSS after a day of history and ${count} applications`, ours: 'end', ...limit });
  checkLimit(samples, { work: 'the highest RSS during that day', ours: 'peak', ...limit });
}
