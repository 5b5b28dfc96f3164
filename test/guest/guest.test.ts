import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { gather } from '../safety/bench.ts';
import { guestBench } from '../safety/guest-bench.ts';
import { KERNELS } from './kernel.ts';
import { lacksGuest, useGuest } from './use.ts';

describe.skipIf(lacksGuest()).each(KERNELS)('a guest on Linux %s', (kernel) => {
  const guest = useGuest({ kernel, memoryMiB: 512, swapMiB: 64, cpus: 2 });

  test('is the machine that was asked for', async () => {
    expect(await guest.sh('uname -r')).toBe(guest.kernel.release);
    expect(await guest.sh('nproc')).toBe('2');
    expect(await guest.sh('cat /proc/swaps')).toContain('/dev/vdb');
    expect(await guest.sh('stat -f -c %T /disk /sys/fs/cgroup; ls /sys/class/net')).toBe('ext2/ext3\ncgroup2fs\nlo');
  });

  test('gives back output, errors and the exit code, and leaves background jobs running', async () => {
    const { stdout, ...rest } = await guest.run('sleep 1000 & echo $!; echo é >&2; exit 3');
    expect(rest).toEqual({ stderr: 'é', exitCode: 3 });
    await guest.sh(`kill ${stdout}`);
  });

  test('runs scripts side by side, and ends one that takes too long', async () => {
    await guest.sh('mkfifo pipe');
    const [read] = await Promise.all([guest.sh('cat pipe'), guest.sh('seq 30000 > pipe')]);
    expect(read.split('\n')).toHaveLength(30000);
    await expect(guest.run('sleep 1000', { seconds: 1 })).rejects.toThrow('no end after 1 s');
  });

  test('runs programs at fixed addresses, and a subject of `begin` at random ones', async () => {
    const show = `grep -F '[stack]' /proc/self/maps`;
    const facts = await gather(
      guestBench(guest, 'ptrace'),
      `for run in 1 2; do
        fact fixed "$(${show})"
        (begin bash -c "echo ready; read; ${show}; read"; ask)
      done`,
    );
    expect([new Set(facts('fixed')).size, new Set(facts('answer')).size]).toEqual([1, 2]);
  });

  test("runs the host's programs, and can't change the host's files", async () => {
    expect(await guest.sh(`touch /etc/from-the-guest; ${process.execPath} -p '6 * 7'`)).toBe('42');
    expect(existsSync('/etc/from-the-guest')).toBe(false);
  });
});
