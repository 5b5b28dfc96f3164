// Shared memory beside the module, in swap, and under a limit, by the whole machine's counters.
import { describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { LIMIT_MS } from '../safety/bench.ts';
import { guestBench } from '../safety/guest-bench.ts';
import { generations, withFamily } from './family.ts';

describe.skipIf(lacksGuest())('shared memory on Linux 6.1, with the module loaded', { timeout: LIMIT_MS }, () => {
  const guest = useGuest({ kernel: '6.1', swapMiB: 128, module: true, bootArguments: 'norandmaps' });
  const run = (script: string) => withFamily(script, guestBench(guest, 'module'));

  test('is taken, from swap too, and comes back only when it fits, into the same cgroup', async () => {
    const facts = await run(`
      group=/sys/fs/cgroup/family; mkdir $group
      as=(bash -c 'echo $$ > $0/cgroup.procs; exec "$@"' $group)
      family anonymous 32 1
      count() { fact $1 $((($(awk '$1 == "shmem" { print $2 }' $group/memory.stat) + $(< $group/memory.swap.current)) >> 20)); }
      echo 12M > $group/memory.reclaim || true
      fact swapped $(($(< $group/memory.swap.current) >> 20))
      fact report "$(dumptop dump --tree $pid --json)"
      count dumped
      echo 0 > $group/memory.swap.max; echo 16M > $group/memory.max
      attempt dumptop restore \${members[1]}
      count dumped
      echo 40M > $group/memory.max
      dumptop restore --tree $pid > /dev/null
      count back; turns
      fact kills "$(grep oom_kill /proc/vmstat)"`);
    expect(Number(facts('swapped')[0])).toBeGreaterThan(4);
    expect(JSON.parse(facts('report')[0]).map(({ engine }) => engine)).toEqual(['ptrace', 'ptrace']);
    expect(facts('attempt')[0]).toMatch(/^6 .*needs 32 MiB of memory, and the cgroup/);
    expect([facts('dumped'), facts('back')]).toEqual([['0', '0'], ['31']]);
    expect([facts('answer'), facts('kills')]).toEqual([generations(2), ['oom_kill 0']]);
  });

  test('stays when the module is asked for, which is said', async () => {
    const facts = await run(`family memfd 12 0
      fact said "$(dumptop dump $pid --engine module 2>&1)"
      allocated dumped
      cat "$DUMPTOP_DIR"/*.dump > /proc/dump/$pid; turns`);
    expect(facts('said')[0]).toMatch(/stays: the module holds \d+, and only the ptrace engine takes shared memory/);
    expect([facts('dumped'), facts('answer')]).toEqual([['12'], generations(1)]);
  });
});
