// Three jobs that need 1.5 times the machine's memory: left alone, under earlyoom, and under the watcher.
import { HALF_THE_MEMORY, PRELUDE, threeJobs } from '../test/watch/three-jobs.ts';
import { inGuest } from './guest.ts';
import { isOnPath } from './measure.ts';
import { addRow, setColumns } from './table.ts';

const START_EARLYOOM = `earlyoom --prefer grower > log 2>&1 & watcher=$!; await 'grep -qs avail log'`;

export async function race(): Promise<void> {
  setColumns('', 'finish with the right results', 'killed', 'killed by the kernel', 'dumps');
  await inGuest(
    async (guest) => {
      const run = async (title: string, start = ''): Promise<void> => {
        const script = [PRELUDE, start, threeJobs(HALF_THE_MEMORY), start && 'stop_watcher; cat log'].join('\n');
        const lines = (await guest.sh(script, { seconds: 600 })).split('\n');
        const count = (pattern: RegExp): number => lines.filter((line) => pattern.test(line)).length;
        const kernelKills = lines[3]?.split(' ')[0];
        addRow(title, `${count(/^whole$/)} of 3`, count(/^killed$/), kernelKills, count(/"event":"dumped"/));
      };
      await run('left alone');
      if (isOnPath('earlyoom')) await run('under earlyoom', START_EARLYOOM);
      await run('under `dumptop watch`', 'start_watcher --match ^grower --engine ptrace');
    },
    { memoryMiB: 768 },
  );
}
