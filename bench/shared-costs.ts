// The CPU that `maps` takes for many processes that share memory.
import { listDescendants } from '../src/processes/family.ts';
import { CPU_RUNS, cpuOf } from './cpu.ts';
import { compare, interleave } from './measure.ts';
import { program } from './subjects.ts';

const ABOUT_THE_SAME = 1.3;

async function mapsOfEach(folder: string, count: number): Promise<void> {
  await using parent = await program(folder, 'sharers', count);
  const pids = [parent.pid, ...listDescendants([parent.pid])];
  const trial =
    (name: string, ...args: Array<string | number>) =>
    async () => ({ [name]: cpuOf(folder, 'maps', ...args) });
  const samples = await interleave([trial('each', ...pids), trial('tree', '--tree', parent.pid)], CPU_RUNS);
  const work = `CPU of \`maps\` of ${count} processes that share memory, against \`--tree\``;
  compare(samples, { work, ours: 'each', theirs: 'tree', atMost: ABOUT_THE_SAME });
}

export async function sharedCosts(folder: string): Promise<void> {
  for (const count of [100, 200]) await mapsOfEach(folder, count);
}
