import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

export function io(lab: Lab) {
  test('a slow direct read reaches a buffer that reclaim has been at', async () => {
    const script = `c=/sys/fs/cgroup/slow; mkdir $c; echo +io > $c/../cgroup.subtree_control; disk=$(< /sys/block/vda/dev)
      yes | head -c 65536 > slow; sync; echo $disk rbps=256 > $c/io.max
      p=$(within $c subject swapped_read); dump $p; restore $p
      echo $disk rbps=max > $c/io.max; ask $p`;
    expect(await lab.lines(script)).toEqual(['whole']);
  });

  test('pages that the kernel holds stay, though they are in swap', async () => {
    const script = `p=$(subject swapped_splice); field VmSwap /proc/$p/status
      dump $p; field VmSwap /proc/$p/status; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['64', '64', 'whole']);
  });

  test.each([
    ['of a thread that has ended', 'orphaned_read', 'whole, and the read was cancelled'],
    ['of another process, into a registered buffer,', 'shared_ring', 'whole'],
  ])('an io_uring read %s may end while it is dumped', async (_, kind, answer) => {
    const script = `p=$(subject ${kind}); dump $p; printf fixed > /proc/$p/fd/100; sleep 0.5; state $p; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', answer]);
  });
}
