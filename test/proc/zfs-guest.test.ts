// A real ZFS, whose cache has taken the memory that a dump freed. Only the soak compiles one.
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { mountZfs, ZFS_SUITES } from '../guest/zfs.ts';
import { LIMIT_MS, SOAK } from '../safety/bench.ts';
import { PROGRAMS } from '../support/programs.ts';

const HOLDER_MIB = 512;

const PRELUDE = `export DUMPTOP_DIR=/tank/store; cd $(mktemp -d -p /tank)
  await() { until eval "$1"; do sleep 0.3; done; }
  hold() { mkfifo in$1; holder $2 <> in$1 > out$1 & await "grep -qs ready out$1"; }
  ask() { echo > in$1; await "grep -qv ready out$1"; tail -1 out$1; }
  available() { awk '/MemAvailable/ { print int($2 / 1024) }' /proc/meminfo; }
  # Reads until the kernel counts less than that many MiB as available.
  fill_cache() { await "cat /tank/ballast > /dev/null; (( \\$(available) < $1 ))"; }
  trap 'kill -KILL $(jobs -p) 2> /dev/null || :; wait; rm -f image' EXIT`;

const ROUTES = {
  ptrace: ['dumptop dump $job --engine ptrace > said', 'dumptop restore $job > said'],
  'the module': ['dumptop dump $job --engine module > said', 'dumptop restore $job > said'],
  cat: ['cat /proc/dump/$job > image', 'cat image > /proc/dump/$job'],
};

const KERNELS = Object.keys(ZFS_SUITES) as Array<keyof typeof ZFS_SUITES>;

describe.skipIf(!SOAK || lacksGuest()).each(KERNELS)('on ZFS, with Linux %s', { timeout: LIMIT_MS }, (kernel) => {
  const guest = useGuest({ kernel, module: true, diskMiB: 8192, bootArguments: 'norandmaps' });
  const run = async (script: string) => (await guest.sh(`${PRELUDE}\n${script}`, { seconds: 400 })).split('\n');

  beforeAll(async () => {
    await mountZfs(guest, kernel);
    await guest.compile(join(PROGRAMS, 'holder.c'));
    // From 2.3 the cache may take nearly all of a large machine, but only half of one as small as this.
    await run(
      'echo $((800 << 20)) > /sys/module/zfs/parameters/zfs_arc_max; head -c 800M /dev/zero > /tank/ballast; sync',
    );
  }, LIMIT_MS);

  test.each(Object.entries(ROUTES))("a restore by %s takes the cache's place", async (route, [dump, restore]) => {
    const [available, ...rest] = await run(`hold 1 ${HOLDER_MIB}; job=$!; ${dump}
      fill_cache ${HOLDER_MIB - 128}; available; ${restore}; ask 1; grep oom_kill /proc/vmstat`);
    console.info(
      `${route} on ${kernel}: ${HOLDER_MIB} MiB restored, where the kernel counted ${available} as available`,
    );
    expect(rest).toEqual(['whole', 'oom_kill 0']);
  });

  test.each(Object.entries(ROUTES))('one by %s that would not fit even so is refused', async (_, [dump, restore]) => {
    const lines = await run(`hold 1 ${HOLDER_MIB}; job=$!; ${dump}
      hold 2 ${HOLDER_MIB}; rival=$!; cat /tank/ballast > /dev/null
      { ${restore}; } 2>&1 || :; ask 2; kill $rival; wait $rival || :
      ${restore}; ask 1; grep oom_kill /proc/vmstat`);
    expect(lines[0]).toMatch(/the restore needs .* and the machine has|Cannot allocate memory/);
    expect(lines.slice(-3)).toEqual(['whole', 'whole', 'oom_kill 0']);
  });

  test('the watcher takes the cache for no shortage, and dumps once there is one', async () => {
    const lines = await run(`hold 1 32; first=$!; hold 2 16; fill_cache 300
      dumptop watch --json -p $first,$! --min-available 400M > log & watcher=$!
      await 'grep -qs start log'; sleep 5; (( $(available) < 400 )); grep -c '"dump"' log || :
      hold 3 ${HOLDER_MIB}; await 'grep -q dumped log'; kill $!; wait $! || :
      kill $watcher; wait $watcher || :; ask 1; ask 2`);
    expect(lines).toEqual(['0', 'whole', 'whole']);
  });
});
