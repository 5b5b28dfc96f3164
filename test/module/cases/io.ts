import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

export function io(lab: Lab) {
  test('a slow direct read reaches a buffer that reclaim has been at', async () => {
    const script = `c=/sys/fs/cgroup/slow; mkdir $c; echo +io > $c/../cgroup.subtree_control; disk=$(< /sys/block/vda/dev)
      yes | head -c ${16 * lab.pageBytes} > slow; sync; echo $disk rbps=256 > $c/io.max
      p=$(within $c subject swapped_read); dump $p; restore $p
      echo $disk rbps=max > $c/io.max; ask $p`;
    expect(await lab.lines(script)).toEqual(['whole']);
  });

  test('pages that the kernel holds stay, though they are in swap', async () => {
    const script = `p=$(subject swapped_splice); field VmSwap /proc/$p/status
      dump $p; field VmSwap /proc/$p/status; restore $p; ask $p`;
    const kib = `${(16 * lab.pageBytes) / 1024}`;
    expect(await lab.lines(script)).toEqual([kib, kib, 'whole']);
  });

  test('a VFIO device is refused, under any name', async () => {
    await lab.loadDrivers('vfio');
    const script = `cp -a /dev/vfio/vfio plain; p=$(subject plain 1 9< plain); refusal $p dump $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['Too many users: it has a VFIO device open', 'whole']);
  });

  test("AIO is refused beside a USB gadget's file, though neither is alone", async () => {
    await lab.loadDrivers('usb_f_fs');
    const script = `mount -t configfs none /sys/kernel/config; g=/sys/kernel/config/usb_gadget/test; mkdir $g $g/functions/ffs.test
      mkdir /run/gadget; mount -t functionfs test /run/gadget; exec 9< /run/gadget/ep0
      p=$(subject with_aio); refusal $p dump $p; ask $p
      for p in $(subject plain 1) $(subject with_aio 9<&-); do dump $p; restore $p; ask $p; done`;
    const refused = 'Operation now in progress: it uses AIO, and has a file open whose driver pins no buffers';
    expect(await lab.lines(script)).toEqual([refused, 'whole', 'whole', 'whole']);
  });

  test.each([
    ['of a thread that has ended', 'orphaned_read', 'whole, and the read was cancelled'],
    ['of another process, into a registered buffer,', 'shared_ring', 'whole'],
  ])('an io_uring read %s may end while it is dumped', async (_, kind, answer) => {
    const script = `p=$(subject ${kind}); dump $p; printf fixed > /proc/$p/fd/100; sleep 0.5; state $p; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', answer]);
  });
}
