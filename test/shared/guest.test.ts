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

  test('comes back to the limit that paid for it, or stays', async () => {
    const facts = await run(`
      limit() { mkdir /sys/fs/cgroup/$1; echo $2 > /sys/fs/cgroup/$1/memory.max; echo 0 > /sys/fs/cgroup/$1/memory.swap.max; }
      move() { echo $2 > /sys/fs/cgroup/$1/cgroup.procs; }
      paid() { fact paid $(($(awk '$1 == "shmem" { print $2 }' /sys/fs/cgroup/$1/memory.stat) >> 20)); }
      as=(bash -c 'echo $$ > /sys/fs/cgroup/$group/cgroup.procs; exec "$@"' -)
      all=()
      start() { export group=$1; limit $1 24M; family memfd 16 $2; all+=(\${members[@]}); }
      start first 0; start second 0
      start split 1; limit other 8M; move other \${members[1]}
      start left 0; limit new 8M; move new $pid
      trap 'kill -KILL \${all[@]}' EXIT
      fact said "$(dumptop dump --together \${all[@]} 2>&1)"
      for name in first second split left; do paid $name; done
      dumptop restore \${all[3]} \${all[1]} \${all[0]} \${all[2]} \${all[4]} > /dev/null
      for name in first second split left other new; do paid $name; done
      fact kills "$(grep oom_kill /proc/vmstat)"`);
    expect(facts('said')[0]).toMatch(/stays: its processes are under separate memory limits/);
    expect(facts('said')[0]).toMatch(/stays: another cgroup pays for it/);
    const held = expect.stringMatching(/^1[56]$/);
    expect(facts('paid')).toEqual(['0', '0', held, held, held, held, held, held, '0', '0']);
    expect(facts('kills')).toEqual(['oom_kill 0']);
  });

  test("stays for another process's io_uring, which shows only the end of its name, or none of a long one", async () => {
    const facts = await run(`all=()
      for name in 'sharer frames' 'sharer with a name too long to fit in its dentry'; do
        MEMFD_NAME=$name family memfd 2 0; all+=($pid); peer ring $(memfd)
      done
      trap 'kill -KILL \${all[@]}' EXIT
      fact report "$(dumptop maps \${all[@]} --summary --json)"`);
    expect(facts('report')[0].match(/an io_uring of \d+ \(peer\) may have it too/g)).toHaveLength(2);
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
