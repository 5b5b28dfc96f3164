// What only the kernel's command line, or the machine's hardware, can set.
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { FIRST_BOOT_MS, lacksGuest } from '../guest/use.ts';
import { NO_ROOM } from './cases/limits.ts';
import { Lab } from './lab.ts';

/** Debian's 6.12 is built without the memory controller of cgroup v1. */
const MACHINES = [
  { kernel: '6.1', force: 'ptrace', cgroupVersion: 1 },
  { kernel: '6.12', force: 'never', cgroupVersion: 2 },
] as const;

const HARDWARE = { swapMiB: 128, nodesMiB: [832, 192] };

const NO_SWAP = "swapoff /dev/vdb; trap 'swapon /dev/vdb' EXIT";

/** Where only the cgroup forbids swapping, the restore begins, and the check before a fault must stop it. */
function testFullNode(lab: Lab, forbidSwap = 'echo 0 > $c/memory.swap.max') {
  test.each([
    ['mbind, without swap', 'bound', NO_SWAP],
    ['mbind', 'bound', forbidSwap],
    ['mbind on a private mapping of a memfd', 'bound_file', forbidSwap],
    ['cpuset.mems', 'plain', `${forbidSwap}; echo +cpuset > $c/../cgroup.subtree_control; echo 1 > $c/cpuset.mems`],
  ])('a process that is confined by %s is restored only once its node has room', async (_, kind, prepare) => {
    const script = `c=$(mktemp -d -p /sys/fs/cgroup); ${prepare}
      p=$(within $c subject ${kind} 40); dump $p
      spare=$(awk '/MemFree|ctive.file/ { sum += $4 } END { print int(sum / 1024) }' /sys/devices/system/node/node1/meminfo)
      neighbour=$(within $c subject bound $((spare - 30)))
      refusal $p within $c restore $p; state $p; ask $neighbour
      kill -9 $neighbour; eventually gone $neighbour; within $c restore $p; ask $p; grep '^oom_kill ' /proc/vmstat`;
    expect(await lab.lines(script)).toEqual([NO_ROOM, 'dumped', 'whole', 'whole', 'oom_kill 0']);
  });

  test('where every node has room, a private mapping of a memfd is restored without trial allocations', async () => {
    const [pages] = await lab.numbers(`allocated() { awk '/^pgalloc/ { sum += $2 } END { print sum }' /proc/vmstat; }
      p=$(subject bound_file 4); dump $p; before=$(allocated); restore $p; echo $(($(allocated) - before)); is whole ask $p`);
    // A trial before each 128 KiB would take nine times the area's 1,024 pages, or more.
    expect(pages).toBeLessThan(8 * 1024);
  });
}

function testProtectedPages(lab: Lab) {
  test('a protected area that stays does not count towards a segment', async () => {
    const [freedKiB = 0, restPages] =
      await lab.numbers(`p=$(subject read_only_lowest 12); before=$(field Anonymous /proc/$p/smaps_rollup)
      begin_segments $p; take $((4 << 20)); tell free 1; echo $((before - $(field Anonymous /proc/$p/smaps_rollup)))
      tell end; cat <&3 >> image; tail -c 4096 image | od -An -j72 -N8 -tu8; exec 3<&-
      cat image > /proc/dump/$p; is whole ask $p`);
    expect(freedKiB).toBeGreaterThanOrEqual(4 * 1024);
    expect(Math.floor((freedKiB + 4 * Number(restPages)) / 1024)).toBe(12);
  });

  test('pages that /proc/PID/mem could not read or write back stay, and are not in the image', async () => {
    const [error, imageBytes, staysKiB, answer] = await lab.lines(`p=$(subject assorted)
      hidden=0x$(grep -m1 -- ---p /proc/$p/maps | cut -d- -f1)
      error dd if=/proc/$p/mem iflag=skip_bytes skip=$((hidden)) count=1 status=none
      dump $p; stat -c %s $p.dump; rss $p; restore $p; ask $p`);
    // It has 4 MiB that it may write, 1 MiB that it may only read, and 1 MiB that it may not touch.
    expect([error, Math.floor(Number(imageBytes) / 2 ** 20), Math.floor(Number(staysKiB) / 1024), answer]).toEqual([
      'Input/output error',
      4,
      2,
      'whole',
    ]);
  });
}

describe.skipIf(lacksGuest()).each(MACHINES)(
  'Linux $kernel with cgroup.memory=nokmem, cgroup v$cgroupVersion and proc_mem.force_override=$force',
  ({ kernel, force, cgroupVersion }) => {
    const lab = new Lab();
    const [top, limit] =
      cgroupVersion === 1 ? ['/run/memory', 'memory.limit_in_bytes'] : ['/sys/fs/cgroup', 'memory.max'];
    beforeAll(async () => {
      await lab.boot({ kernel, ...HARDWARE, bootArguments: `cgroup.memory=nokmem proc_mem.force_override=${force}` });
      if (cgroupVersion === 2) return;
      await lab.lines(`echo -memory > /sys/fs/cgroup/cgroup.subtree_control
        mkdir ${top}; eventually mount -t cgroup -o memory none ${top}`);
    }, FIRST_BOOT_MS);
    afterAll(() => lab.stop());
    afterEach(() => lab.tidy());

    test('60 MiB are not restored under a limit of 30M', async () => {
      const script = `swapoff /dev/vdb; trap 'swapon /dev/vdb' EXIT
        c=$(mktemp -d -p ${top}); p=$(within $c subject plain 60); dump $p
        echo 30M > $c/${limit}; refusal $p restore $p; state $p; echo 64M > $c/${limit}; restore $p; ask $p`;
      expect(await lab.lines(script)).toEqual([NO_ROOM, 'dumped', 'whole']);
    });

    test.skipIf(cgroupVersion !== 1)('nor under such a limit on memory and swap together', async () => {
      const script = `c=$(mktemp -d -p ${top}); mkdir $c/inner; p=$(within $c/inner subject plain 60); dump $p
        echo 20M > $c/${limit}; both=$c/memory.memsw.limit_in_bytes
        echo 30M > $both; refusal $p restore $p; state $p; echo 90M > $both; restore $p; ask $p`;
      expect(await lab.lines(script)).toEqual([NO_ROOM, 'dumped', 'whole']);
    });

    test(`the ptrace engine ${force === 'never' ? 'is refused' : 'keeps within the limit on memory and swap together'}`, async () => {
      const both = '$c/memory.memsw.limit_in_bytes';
      // Another process has put its memory in swap, which counts against that limit and not against the other.
      const script = `c=$(mktemp -d -p ${top}); p=$(within $c subject plain 24)
        dumptop dump $p --engine ptrace 2>&1 > /dev/null | head -1
        if [ -e ${both} ]; then
          other=$(within $c subject plain 30); echo 8M > $c/${limit}; echo 40M > $c/${limit}; echo 40M > ${both}
          dumptop restore $p 2>&1 | head -1; echo 90M > ${both}; dumptop restore $p > /dev/null; ask $other
        fi
        ask $p`;
      expect(await lab.lines(script, { seconds: 400 })).toEqual(
        force === 'never'
          ? [expect.stringMatching(/lets nobody write to its protected pages/), 'whole']
          : [expect.stringMatching(/the restore needs 24 MiB of memory, and the cgroup/), 'whole', 'whole'],
      );
    }, 500_000);

    testProtectedPages(lab);
    testFullNode(lab, cgroupVersion === 1 ? NO_SWAP : undefined);
  },
);

describe.skipIf(lacksGuest())('the newest kernel, where proc_mem.force_override=ptrace is the default', () => {
  const lab = new Lab();
  beforeAll(() => lab.boot({ kernel: 'newest', ...HARDWARE }), FIRST_BOOT_MS);
  afterAll(() => lab.stop());
  afterEach(() => lab.tidy());
  testProtectedPages(lab);
  testFullNode(lab);
});
