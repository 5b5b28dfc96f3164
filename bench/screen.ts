// The screen beside htop and btop, among many processes, and over many frames.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { compare, interleave, isOnPath, type Samples } from './measure.ts';
import { type Monitor, REFRESH_MS, startCrowd } from './monitors.ts';

const REFRESHES_A_ROUND = 10;
const [WARM_FRAMES, FRAMES] = [2000, 20_000];
const KEYS_A_ROUND = 24;
/** What people take for no wait at all. */
const AT_ONCE_MS = 100;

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
  return { [name]: Math.max(...waits), 'at once': AT_ONCE_MS };
}

export async function screen(folder: string): Promise<void> {
  if (!isOnPath('tmux')) return;
  const peers = (['htop', 'btop'] as const).filter(isOnPath);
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
  compare(waits, { work: `${keys}, against ${AT_ONCE_MS} ms`, ours: 'large', theirs: 'at once', atMost: 1 });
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
