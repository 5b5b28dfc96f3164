import { beforeAll, describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { testMemoryPlaces } from '../store/memory-places.ts';
import { LIMIT_MS } from './bench.ts';
import { testFaults } from './faults.ts';
import { guestBench } from './guest-bench.ts';
import { gatherApart } from './mounts.ts';

describe.skipIf(lacksGuest('strace'))('faults, with the module', { timeout: LIMIT_MS }, () => {
  // QEMU reuses the code that it has translated only if Node runs at the same addresses again.
  const guest = useGuest({ module: true, bootArguments: 'norandmaps' });
  const bench = guestBench(guest, 'module');
  beforeAll(() => guest.loadDrivers('fuse', 'loop', 'zram', 'brd'), 300_000);
  testFaults(bench);

  const format = (disk: string, flags = '') => `/sbin/mke2fs -qF -t ext4 ${disk}; mount ${flags} ${disk} place`;
  testMemoryPlaces(bench, [
    ['a loop device on a tmpfs', `truncate -s 32M memory/f; ${format('memory/f', '-o loop')}`, 'backed by tmpfs'],
    ['zram', `echo 32M > /sys/block/zram0/disksize; ${format('/dev/zram0')}`, 'backed by zram'],
    [
      'an overlay on a RAM disk',
      `${format('/dev/ram0')}; mount --move place memory; overlay $PWD/memory`,
      'backed by ram',
    ],
    ['a hugetlbfs', 'mount -t hugetlbfs none place', 'a hugetlbfs'],
  ]);

  test('a FUSE server is not dumped to a loop device on its own mount', async () => {
    const facts = await gatherApart(
      bench,
      `serve; mkdir place; truncate -s 8M m/f; ${format('m/f', '-o loop')}
      attempt dumptop dump $server -o place; umount place`,
    );
    expect(facts('attempt')).toEqual([expect.stringMatching(/^4 .*serves? .*\/m, .*untouched/)]);
  });
});
