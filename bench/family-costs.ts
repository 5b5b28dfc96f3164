// The CPU that dumping and restoring many processes takes.
import { CPU_RUNS, cpuOf } from './cpu.ts';
import { compare, interleave } from './measure.ts';
import { idlers } from './subjects.ts';

const ABOUT_THE_SAME = 1.3;

const dumpTree = (folder: string, pid: number): number => cpuOf(folder, 'dump', '--tree', pid, '--engine=ptrace');

async function restoreAll(folder: string, count: number): Promise<void> {
  await using family = await idlers(folder, count);
  const trial =
    (name: string, ...args: Array<string | number>) =>
    async () => {
      dumpTree(folder, family.pid);
      return { [name]: cpuOf(folder, 'restore', ...args) };
    };
  const samples = await interleave([trial('all', '--all'), trial('tree', '--tree', family.pid)], CPU_RUNS);
  const work = `CPU of \`restore --all\` of ${count} processes, against \`--tree\``;
  compare(samples, { work, ours: 'all', theirs: 'tree', atMost: ABOUT_THE_SAME });
}

async function dumpInCrowd(folder: string, count: number, others: number): Promise<void> {
  await using family = await idlers(folder, count);
  const trial = (name: string, crowdSize: number) => async () => {
    await using _crowd = await idlers(folder, crowdSize);
    const ms = dumpTree(folder, family.pid);
    cpuOf(folder, 'restore', '--tree', family.pid);
    return { [name]: ms };
  };
  const samples = await interleave([trial('crowded', others), trial('alone', 1)], CPU_RUNS);
  const work = `CPU of \`dump --tree\` of ${count} beside ${others.toLocaleString('en')} other processes, against alone`;
  compare(samples, { work, ours: 'crowded', theirs: 'alone', atMost: ABOUT_THE_SAME });
}

export async function familyCosts(folder: string): Promise<void> {
  for (const count of [100, 300]) await restoreAll(folder, count);
  for (const others of [1000, 3000]) await dumpInCrowd(folder, 100, others);
}
