// How soon a dump gives memory back, by the kernel's count for the processes.
import { spawn } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readStatus } from '../src/proc/status.ts';
import { listDescendants } from '../src/processes/family.ts';
import { sum } from '../src/text/figures.ts';
import { awaitRemoval, DUMPTOP, dd, makeRandomFile } from './contenders.ts';
import { compare, interleave, type Trial, time } from './measure.ts';
import { program } from './subjects.ts';

const MIB = 2 ** 20;
const FIRST_MIB = 512;

/** Dumps and restores. Gives `NAME first`, `NAME whole`, `NAME freed` and `NAME image`. */
function watchedDump(name: string, folder: string, pid: number, ...flags: string[]): Trial {
  const store = join(folder, 'store');
  const pids = [pid, ...listDescendants([pid])];
  const heldMiB = (): number => sum(pids, (one) => readStatus(one)?.anonBytes ?? 0) / MIB;
  return async () => {
    process.env.DUMPTOP_DIR = store;
    const before = heldMiB();
    const started = performance.now();
    const args = [DUMPTOP, 'dump', '--tree', String(pid), '--compress=none', '--engine=ptrace', ...flags];
    const child = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'inherit'] });
    const exited = new Promise((resolve) => child.on('exit', resolve));
    while (child.exitCode === null && before - heldMiB() < FIRST_MIB) await sleep(5);
    const first = performance.now() - started;
    if ((await exited) !== 0) throw new Error('expected the dump to succeed');
    const whole = performance.now() - started;
    const freed = before - heldMiB();
    const imageBytes = sum(readdirSync(store), (file) => statSync(join(store, file)).size);
    time(process.execPath, DUMPTOP, 'restore', '--tree', pid);
    const figures = { first, whole, freed, image: imageBytes / MIB, asked: 1024 };
    return Object.fromEntries(Object.entries(figures).map(([figure, value]) => [`${name} ${figure}`, value]));
  };
}

/** Runs the trials with no pause between them, and then lets the disk settle. */
function backToBack(...trials: Trial[]): Trial {
  return async () => {
    const figures = {};
    for (const trial of trials) Object.assign(figures, await trial());
    await awaitRemoval();
    return figures;
  };
}

export async function segments(folder: string): Promise<void> {
  await using one = await program(folder, 'holder', 4096);
  await using family = await program(folder, 'family', 'family', 3, 1024, 0, 0);
  const samples = await interleave([
    dd(folder, makeRandomFile(folder, 4096), { reads: false }),
    backToBack(watchedDump('one', folder, one.pid), watchedDump('again', folder, one.pid)),
    backToBack(watchedDump('part', folder, one.pid, '--free=1G')),
    backToBack(watchedDump('family', folder, family.pid)),
  ]);
  const rows = [
    ['the first 512 MiB of 4 GiB, against the whole dump', 'one first', 'one whole', 0.25],
    ['the whole dump, against `dd`', 'one whole', 'dd write', 1.1],
    ['the first 512 MiB right after a restore, against that whole dump', 'again first', 'again whole', 0.2],
    ['that whole dump, against one on a settled disk', 'again whole', 'one whole', undefined],
    ['the first 512 MiB of four processes of 1 GiB, against the whole dump', 'family first', 'family whole', 0.25],
    ['the whole family, against `dd`', 'family whole', 'dd write', 1.1],
    ['`--free 1G` of 4 GiB, against the whole dump', 'part whole', 'one whole', 0.4],
    ['what that frees, against what was asked', 'part freed', 'part asked', 1.15, ' MiB'],
    ['its image, against what was asked', 'part image', 'part asked', 1.15, ' MiB'],
  ] as const;
  for (const [work, ours, theirs, atMost, unit] of rows) compare(samples, { work, ours, theirs, atMost, unit });
}
