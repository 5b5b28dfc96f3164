import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

const BUSY = 'Device or resource busy: it is being dumped or restored by another';

export function faults(lab: Lab) {
  test('a full disk', async () => {
    const script = `p=$(subject plain 8); fallocate -l $(( $(df -B1 --output=avail . | tail -1) - 2 ** 21 )) filler
      error dump $p; rm filler; ask $p`;
    expect(await lab.lines(script)).toEqual(['No space left on device', 'whole']);
  });

  test('a second reader or writer is turned away, and a killed one loses nothing', async () => {
    const script = `p=$(subject plain); stall() { "$@" || :; exec sleep 1000; }
      stall head -c 3000000 < /proc/dump/$p > part & eventually is sleep cat /proc/$!/comm
      refusal $p dump $p; kill -9 $!; wait; ask $p
      dump $p; stall head -c 3000000 $p.dump > /proc/dump/$p & eventually is sleep cat /proc/$!/comm
      [ $(rss $p) -gt 2000 ]; refusal $p restore $p; kill -9 $!; wait; is_freed $p; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual([BUSY, 'whole', BUSY, 'whole']);
  });

  test('readers and writers killed at 40 seeded moments', async () => {
    const script = `p=$(subject waiters 2); RANDOM=740
      for i in {1..40}; do
        cycle $p 1000 & read -rt 0.$((RANDOM % 3))$((RANDOM % 10))5 <> /run/subjects/never || :
        kill -9 $!; wait
        is free state $p || cat cycle.dump > /proc/dump/$p
        is whole ask $p
      done; echo done`;
    expect(await lab.lines(script)).toEqual(['done']);
  });

  test('a process killed at any step leaves nothing behind', async () => {
    const script = `p=$(subject waiters); exec 3< /proc/dump/$p; head -c 9999 <&3 > part
      kill -9 $p; eventually gone $p; error cat <&3
      p=$(subject waiters); dump $p; exec 3> /proc/dump/$p; error eval 'head -c 3000000 $p.dump >&3' > log
      kill -9 $p; eventually gone $p; error eval 'tail -c +3000001 $p.dump >&3'; exec 3>&-
      RANDOM=741
      for i in {1..10}; do
        p=$(subject churn 1); cycle $p 1000 & sleep 0.$((RANDOM % 3))$((RANDOM % 10)); kill -9 $p; wait
      done
      eventually is 1 cat /sys/module/dump/refcnt; wc -c < /proc/dumps`;
    expect(await lab.lines(script)).toEqual(['No such process', 'No such process', '0']);
  });

  test("the module's own allocations may fail", async () => {
    // The table of 60,000 areas takes 1.8 MiB, and a record's buffer 2 MiB more.
    const lines = await lab.lines(`p=$(subject areas); c=/sys/fs/cgroup/poor; mkdir $c; echo 0 > $c/memory.swap.max
      for limit in 1500K 3500K; do
        echo $limit > $c/memory.max; error bash -c "echo 0 > $c/cgroup.procs; exec cat /proc/dump/$p"; ask $p
      done`);
    expect(lines).toEqual(['Cannot allocate memory', 'whole', 'Cannot allocate memory', 'whole']);
  });

  test('200 cycles take no kernel memory', async () => {
    // Whatever the module allocates is charged to the cgroup of the program that drives it.
    const [before = 0, after, references] = await lab.numbers(`p=$(subject waiters 1); c=/sys/fs/cgroup/cycles; mkdir $c
      cycles() {
        (echo 0 > $c/cgroup.procs; exec cycle $p $1); rm cycle.dump; sync; echo 3 > /proc/sys/vm/drop_caches
        sleep 1; echo 1G > $c/memory.reclaim || :; sleep 2; grep '^kernel ' $c/memory.stat | cut -d' ' -f2
      }
      cycles 5; cycles 200; is whole ask $p; cat /sys/module/dump/refcnt`);
    expect(after).toBeLessThanOrEqual(before + 8192);
    expect(references).toBe(1);
  });
}
