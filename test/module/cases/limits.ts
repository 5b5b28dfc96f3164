import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

export const NO_ROOM = 'Cannot allocate memory: there is no memory to restore it into';
const NO_ROOM_TO_READ = 'Cannot allocate memory: there is no memory to read its swapped pages into';

/** The OOM killer would answer for the subject with silence, and write to the console. */
export function limits(lab: Lab) {
  const CGROUP = 'c=$(mktemp -d -p /sys/fs/cgroup)';

  test.each([
    ['plain 32', '16M', '36M'],
    ['dotted 192', '97M', '198M'],
  ])('%s is not restored under %s, stays dumped, and is restored under %s', async (kind, tight, enough) => {
    const script = `${CGROUP}; echo 0 > $c/memory.swap.max; p=$(within $c subject ${kind}); dump $p
      echo ${tight} > $c/memory.max; refusal $p restore $p; state $p; is_freed $p
      echo ${enough} > $c/memory.max; restore $p; ask $p; grep '^oom ' $c/memory.events`;
    expect(await lab.lines(script)).toEqual([NO_ROOM, 'dumped', 'whole', 'oom 0']);
  });

  test('two restores at once, into room for one, wake no OOM killer', async () => {
    const script = `${CGROUP}; echo 0 > $c/memory.swap.max; a=$(within $c subject plain 24); b=$(within $c subject plain 24)
      dump $a; dump $b; echo 32M > $c/memory.max; restore $a 2> log & restore $b 2> log & wait
      echo max > $c/memory.max; grep -q ' dumped ' /proc/dumps
      for p in $a $b; do is free state $p || restore $p; ask $p; done; grep '^oom ' $c/memory.events`;
    expect(await lab.lines(script)).toEqual(['whole', 'whole', 'oom 0']);
  });

  test("a restore takes the place of its cgroup's cache", async () => {
    const script = `${CGROUP}; echo 0 > $c/memory.swap.max; echo 32M > $c/memory.max; p=$(within $c subject plain 24); dump $p
      within $c dd if=/dev/zero of=cache bs=1M count=28 conv=fsync status=none; [ $(< $c/memory.current) -gt 20000000 ]
      restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['whole']);
  });

  test('a process that overflows its cgroup into swap dumps and comes back', async () => {
    const script = `${CGROUP}; echo 16M > $c/memory.max
      p=$(within $c subject plain 24); dump $p; state $p; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', 'whole']);
  });

  test.each([
    ['its cgroup', ':'],
    ['the cgroup that it has left', 'echo $p > /sys/fs/cgroup/cgroup.procs'],
  ])('a dump fails if %s has no room for its swapped pages', async (_, move) => {
    const script = `${CGROUP}; p=$(within $c subject swapped 24); ${move}; sync
      echo 8M > $c/memory.max; echo 0 > $c/memory.swap.max
      refusal $p dump $p; echo max > $c/memory.max; ask $p; grep '^oom ' $c/memory.events`;
    expect(await lab.lines(script)).toEqual([NO_ROOM_TO_READ, 'whole', 'oom 0']);
  });

  test('so does a further dump, if the rest went to swap after the first', async () => {
    const script = `${CGROUP}; p=$(within $c subject plain 24); bystander=$(within $c subject plain 1)
      echo $p > /sys/fs/cgroup/cgroup.procs; begin_segments $p; take $((3 << 20)); tell free 1; exec 3<&-; sync
      echo 4M > $c/memory.max; echo 0 > $c/memory.swap.max; echo 8M > $c/memory.max
      rest() { begin_segments $p; tell next $((1 << 40)); cat <&3; }; refusal $p rest
      echo max > $c/memory.max; head -c 4096 /dev/zero >> image; cat image > /proc/dump/$p
      ask $p; ask $bystander; grep '^oom ' $c/memory.events`;
    expect(await lab.lines(script)).toEqual([NO_ROOM_TO_READ, 'whole', 'whole', 'oom 0']);
  });

  test("a restore takes the place of its cgroup's reclaimable slab", async () => {
    const script = `${CGROUP}; echo 0 > $c/memory.swap.max; p=$(within $c subject plain 8); dump $p
      within $c subject missing_names 12 > /dev/null; grep '^slab_reclaimable ' $c/memory.stat
      echo $(< $c/memory.current) > $c/memory.max; restore $p; ask $p; grep '^oom ' $c/memory.events`;
    const [slab = '', ...rest] = await lab.lines(script);
    expect(Number(slab.split(' ')[1])).toBeGreaterThan(10 * 2 ** 20);
    expect(rest).toEqual(['whole', 'oom 0']);
  });

  test('a restore may go over memory.high, which kills nobody', async () => {
    const script = `${CGROUP}; echo 0 > $c/memory.swap.max; p=$(within $c subject plain 12); dump $p
      echo 10M > $c/memory.high; restore $p; state $p; echo max > $c/memory.high; ask $p`;
    expect(await lab.lines(script)).toEqual(['free', 'whole']);
  });
}
