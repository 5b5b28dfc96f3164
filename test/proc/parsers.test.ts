import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cgroupFolders, parseCgroups } from '../../src/proc/cgroup.ts';
import { parseMounts } from '../../src/proc/mounts.ts';
import { readText } from '../../src/proc/read.ts';
import { parseSmaps } from '../../src/proc/smaps.ts';
import { parseStat } from '../../src/proc/stat.ts';
import { parseStatus } from '../../src/proc/status.ts';

const FIELDS = Array.from({ length: 49 }, (_, index) => index + 4).join(' ');

test.each(['x) R 9 (y', 'two\nlines', '\x1b[31m', '日本語\uFFFD', '', ') ) )'])('stat with the name %j', (name) => {
  expect(parseStat(`4194303 (${name}) S ${FIELDS}\n`)).toMatchObject({
    pid: 4194303,
    name,
    state: 'S',
    ppid: 4,
    cpuTicks: 14 + 15,
    startTicks: 22,
    rssPages: 24,
    envEnd: 51,
  });
});

test('stat of a process that has gone', () => {
  expect(parseStat('')).toBeUndefined();
  expect(readText('/proc/4194304/stat')).toBeUndefined();
});

test('status whose name looks like a field', () => {
  const text = 'Name:\tVmRSS:\t9 kB\nUid:\t1000\t0\t0\t0\nVmRSS:\t  12 kB\nSigPnd:\t01\nShdPnd:\t8000000000004000\n';
  expect(parseStatus(text)).toMatchObject({
    uid: 1000,
    rssBytes: 12 * 1024,
    swapBytes: 0,
    pendingSignals: 0x8000000000004001n,
  });
});

const entry = (heading: string, rss: number) =>
  `${heading}\nSize: 8 kB\nRss: ${rss} kB\nShared_Clean: 4 kB\nShared_Dirty: 8 kB\nAnonymous: 4 kB\nAnonHugePages: 0 kB\n` +
  'Swap: 16 kB\nSwapPss: 8 kB\nTHPeligible:    1\nVmFlags: rd wr mr \n';

test('smaps, with awkward names, cut anywhere', () => {
  const text = Buffer.from(
    entry('00400000-00402000 r-xp 7fffffffffff0000 fe:1a 77     /a b/é Rss: 9 kB VmFlags: lo\\012x (deleted)', 4) +
      entry('7fffffffd000-7ffffffff000 rw-p 00000000 00:00 0 ', 8) +
      entry('ffffffffff600000-ffffffffff601000 --xp 00000000 00:00 0      [vsyscall]', 0),
  ).toString('latin1');
  const common = {
    sharedBytes: 12288,
    anonBytes: 4096,
    swapBytes: 16384,
    swapPssBytes: 8192,
    hugeEligible: true,
    flags: ['rd', 'wr', 'mr'],
  };
  fc.assert(
    fc.property(fc.nat(text.length), (cut) => {
      expect(parseSmaps([text.slice(0, cut), text.slice(cut)])).toMatchObject([
        {
          ...common,
          offset: 0x7fffffffffff0000n,
          device: '254:26',
          name: '/a b/é Rss: 9 kB VmFlags: lo\\012x (deleted)',
          rssBytes: 4096,
        },
        { ...common, start: 0x7fffffffd000, end: 0x7ffffffff000, name: '', rssBytes: 8192 },
      ]);
    }),
    { seed: 3, numRuns: 300 },
  );
});

test('the folders of a cgroup, on v1, on v2 and in a container', () => {
  const mounts = parseMounts(
    '1 0 0:1 / /sys/fs/cgroup/uni\\040fied rw shared:1 - cgroup2 cgroup2 rw\n' +
      '2 0 0:2 /docker/a /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n',
  );
  const paths = parseCgroups('4:cpu,memory:/docker/a/job:1\n0::/a/b\n');
  expect(cgroupFolders(paths, mounts, 'memory')).toEqual(['/sys/fs/cgroup/memory/job:1', '/sys/fs/cgroup/memory']);
  expect(cgroupFolders(paths, mounts, '')).toEqual(['/a/b', '/a', ''].map((path) => `/sys/fs/cgroup/uni fied${path}`));
  expect(cgroupFolders(parseCgroups('0::/\n'), mounts, '')).toEqual(['/sys/fs/cgroup/uni fied']);
  expect(cgroupFolders(parseCgroups('0::/../other\n'), mounts, '')).toEqual([]);
});
