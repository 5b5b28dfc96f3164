// Room that only a machine of the test's own can run out of: a NUMA node's, and a cgroup's.
import { describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { type Bench, gather, LIMIT_MS, programPath, SOAK } from '../safety/bench.ts';
import { guestBench } from '../safety/guest-bench.ts';

const HELPERS = `
  kills() { awk '$1 == "oom_kill" { print $2 }' /proc/vmstat; }
  killed_before=$(kills)
  echo +cpuset > /sys/fs/cgroup/cgroup.subtree_control
  group=$(mktemp -d -p \${top:-/sys/fs/cgroup}); enter=(bash -c 'echo $$ > $0/cgroup.procs; exec "$@"' $group)
  # Leaves about so many MiB of node 1 free, until \`umount hog\`.
  fill_node() {
    sync; echo 1 > $node/compact; mkdir -p hog; mount -t tmpfs -o size=1g,mpol=bind:1 hog hog
    fallocate -l $(awk -v left=$1 '/MemFree|ctive.file/ { kib += $4 } END { print int(kib / 1024) - left }' $node/meminfo)M hog/file
  }
  node=/sys/devices/system/node/node1
  # neighbour COMMAND...: starts a second program as $other.
  neighbour() { mkfifo in; "$@" <> in > out & other=$!; eventually grep -qs ready out; }
  start_watcher() { "\${dumptop_argv[@]}" watch --json --engine $engine "$@" > log & watcher=$!; }
  await_event() { eventually grep -qs "\\"event\\":\\"$1\\"" log; fact $1 "$(grep -m 1 "\\"event\\":\\"$1\\"" log)"; }
  patience=400`;

const confined = () => programPath('confined');

/** Nothing may be killed, and the program must be whole at the end. */
async function runOn(bench: Bench, script: string) {
  const facts = await gather(bench, `${script}\nask; fact kills $(($(kills) - killed_before))`);
  expect([facts('kills'), facts('answer').at(-1)]).toEqual([['0'], 'whole']);
  return facts;
}

/** The names of a tmpfs's files stay in slab. Those that were looked up and not found can go. */
const slabScript = (limit: string, readSlab: string) => `
  long=$(printf %0200d 0)
  begin "\${enter[@]}" ${confined()} plain 24
  dump $pid image; echo 28M > $group/${limit}
  mkdir names; mount -t tmpfs names names; touch names/file
  "\${enter[@]}" perl -e 'link "names/file", "names/$_$ARGV[0]" or die for 1..15000' $long; fact slab $(${readSlab})
  attempt restore $pid image
  umount names
  "\${enter[@]}" perl -e '-e "$_$ARGV[0]" for 1..15000' $long; fact slab $(${readSlab})
  restore $pid image`;

function checkSlab(facts: (name: string) => string[]) {
  expect(facts('slab').map((bytes) => Number(bytes) > 5 * 2 ** 20)).toEqual([true, true]);
  expect(facts('attempt')[0]).toMatch(/^6 .*and the cgroup \S+ has/);
}

describe.skipIf(lacksGuest())('on a machine with two NUMA nodes', { timeout: LIMIT_MS }, () => {
  const guest = useGuest({ kernel: '6.1', nodesMiB: [640, 256], module: SOAK });
  const run = (script: string, engine: Bench['engine'] = 'ptrace') =>
    runOn(guestBench(guest, engine), `${HELPERS}\n${script}`);

  test.each([
    ['ptrace', 'mbind', ''],
    ...(SOAK ? [['ptrace', 'plain', 'echo 1 > $group/cpuset.mems'] as const] : []),
    ...(SOAK ? [['module', 'mbind', ''] as const, ['module', 'plain', 'echo 1 > $group/cpuset.mems'] as const] : []),
  ] as const)('with %s, a restore onto a full node is refused: %s %s', async (engine, how, confine) => {
    const facts = await run(
      `${confine}
      begin "\${enter[@]}" ${confined()} ${how} 120
      dump $pid image; fill_node 90
      attempt "\${enter[@]}" dumptop restore $pid -i image; fact dumped $(resident $pid)
      umount hog; restore $pid image`,
      engine,
    );
    expect(facts('attempt')[0]).toMatch(/^6 .*needs 1[12]\d MiB of memory, and NUMA node 1 has \d+ MiB available/);
    expect(Number(facts('dumped')[0])).toBeLessThan(1024);
  });

  test.skipIf(!SOAK)('a process with only a part on a nearly full node is restored', async () => {
    await run(`begin ${confined()} mbind-a-part 64; dump $pid image; fill_node 40; restore $pid image; umount hog`);
  });

  test.skipIf(!SOAK)('the watcher keeps room on the node that its jobs are confined to', async () => {
    const facts = await run(`
      neighbour ${confined()} mbind 32
      begin ${confined()} policy 56
      fill_node 30
      start_watcher -p $pid,$other --min-available 25%
      await_event dump; await_event dumped
      umount hog; kill $other; await_event restored
      kill $watcher; wait $watcher`);
    expect(facts('dump')[0]).toMatch(/"cause":"memory".*NUMA node 1 has/);
  });

  test('the watcher relieves jobs that memory.high throttles, and brings back one that is larger than it', async () => {
    const facts = await run(`
      neighbour "\${enter[@]}" ${confined()} plain 16
      begin "\${enter[@]}" ${confined()} plain 48
      echo 40M > $group/memory.high
      start_watcher -p $pid,$other --max-pressure 0
      await_event dump; await_event dumped
      kill $other; await_event restored
      kill $watcher; wait $watcher; echo max > $group/memory.high`);
    expect(facts('dump')[0]).toMatch(/"cause":"memory".*the cgroup \S+ has/);
  });

  test("a cgroup's slab is room if the kernel can give it back, and only then", async () => {
    checkSlab(await run(slabScript('memory.max', `awk '$1 == "slab_reclaimable" { print $2 }' $group/memory.stat`)));
  });

  test('no fork copies more pinned pages than fit, though the dump would skip them', async () => {
    const facts = await run(`
      echo 96M > $group/memory.max
      begin "\${enter[@]}" prlimit --memlock=unlimited setpriv --bounding-set -ipc_lock ${confined()} locked-buffers 64
      attempt dump $pid image`);
    expect(facts('attempt')[0]).toMatch(/^4 .*must fork.* may need 6\d MiB, and the cgroup/);
  });
});

describe.skipIf(!SOAK || lacksGuest())('under cgroup v1', { timeout: LIMIT_MS }, () => {
  const guest = useGuest({ kernel: '6.1', memoryMiB: 512 });

  test("a cgroup's slab is room too", async () => {
    const script = `echo -memory > /sys/fs/cgroup/cgroup.subtree_control
      mkdir /run/memory; eventually mount -t cgroup -o memory none /run/memory; top=/run/memory
      ${HELPERS}
      ${slabScript('memory.limit_in_bytes', 'cat $group/memory.kmem.usage_in_bytes')}`;
    checkSlab(await runOn(guestBench(guest, 'ptrace'), script));
  });
});
