// What only a machine of the test's own can show: limits, real shortage, swap, Yama, the freezer, a full disk.
import { beforeAll, describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { gather, LIMIT_MS, programPath, SOAK } from './bench.ts';
import { HARD_CASES } from './cases.ts';
import { guestBench } from './guest-bench.ts';
import { testHardPrograms } from './hard-programs.ts';

const OOM_KILLS = 'fact kills "$(grep oom_kill /proc/vmstat)"';

describe.skipIf(lacksGuest('strace'))('on a machine of its own', { timeout: LIMIT_MS }, () => {
  const guest = useGuest({ kernel: '6.1', memoryMiB: 640, swapMiB: 128, module: true });
  beforeAll(() => guest.loadDrivers('loop'), 300_000);
  const holder = () => programPath('holder');
  const inCgroup = (name: string) =>
    `group=/sys/fs/cgroup/${name}; mkdir $group; enter=(bash -c 'echo $$ > $0/cgroup.procs; exec "$@"' $group)`;

  describe.each(['ptrace', 'module'] as const)('with %s', (engine) => {
    const run = (script: string) =>
      gather(
        guestBench(guest, engine),
        `swapoff -a; swapoff /dev/vdb 2> /dev/null || true\nDUMP="dumptop dump --engine ${engine}"\n${script}`,
      );

    test('a dump succeeds at the limit of its cgroup, and a restore that would pass it is refused', async () => {
      const facts = await run(`
        ${inCgroup(`limit-${engine}`)}
        begin "\${enter[@]}" ${holder()} 48
        cat $group/memory.current > $group/memory.max
        fact headroom $(($(< $group/memory.max) - $(< $group/memory.current)))
        $DUMP $pid; fact dumped $(resident $pid)
        echo 32M > $group/memory.max
        attempt dumptop restore $pid; fact dumped $(resident $pid)
        echo 52M > $group/memory.max
        recover; ${OOM_KILLS}`);
      expect(Number(facts('headroom')[0])).toBeLessThan(512 * 1024);
      expect(Math.max(...facts('dumped').map(Number))).toBeLessThan(1024);
      expect(facts('attempt')[0]).toMatch(
        /^6 .*needs 48 MiB of memory, and the cgroup \S+ has 3\d MiB available.*--force/,
      );
      expect([facts('recovery'), facts('answer'), facts('kills')]).toEqual([['restored'], ['whole'], ['oom_kill 0']]);
    });

    test.each([
      ['is cancelled', 'kill -INT $dumper', 130],
      ...(engine === 'ptrace' ? [['loses its file', 'rm image', 1]] : []),
    ])('a dump that %s once others have taken what it freed stays dumped, and says so', async (_, harm, exitCode) => {
      const facts = await run(`
        ${inCgroup(`taken-${engine}-${exitCode}`)}
        begin "\${enter[@]}" ${holder()} 40
        echo 44M > $group/memory.max
        env --default-signal UV_THREADPOOL_SIZE=1 strace -f -o strace.log -e trace=fdatasync -e inject=fdatasync:signal=STOP:when=2 \\
          $DUMP $pid -o image --compress none 2> said & victim=$!
        eventually grep -qs 'stopped by SIGSTOP' strace.log
        "\${enter[@]}" fallocate -l 14M /dev/shm/hog
        dumper=$(< /proc/$victim/task/$victim/children); ${harm}; kill -CONT $dumper
        land; fact attempt "$code $(< said)"
        rm /dev/shm/hog; recover; ${OOM_KILLS}`);
      expect(facts('attempt')[0]).toMatch(
        RegExp(`^${exitCode} .*It is dumped.*could not be put back: the restore needs`),
      );
      expect([facts('recovery'), facts('answer'), facts('kills')]).toEqual([['restored'], ['whole'], ['oom_kill 0']]);
    });

    // The room on a disk is no engine's concern.
    if (engine === 'ptrace' || SOAK)
      test('a disk that is too small takes a part, and one that is filled half way has the room kept', async () => {
        const facts = await run(`
        truncate -s 48M disk; /sbin/mke2fs -qF -t ext4 -m 0 -O ^has_journal disk; mkdir small; mount -o loop disk small
        begin ${holder()} 64
        attempt $DUMP $pid -o small
        UV_THREADPOOL_SIZE=1 strace -f -o strace.log -e trace=fdatasync -e inject=fdatasync:signal=STOP:when=1 \\
          $DUMP $pid -o small --free 34M 2> said > /dev/null & victim=$!
        eventually grep -qs 'stopped by SIGSTOP' strace.log
        cat /dev/zero > small/filler 2> /dev/null || true
        kill -CONT $(< /proc/$victim/task/$victim/children); land; fact attempt "$code $(< said)"
        attempt $DUMP $pid; fact dumped $(anonymous $pid)
        recover; umount -l small`);
        const said = [/^6 .*needs 64 MiB.*untouched.*--free SIZE/, /^0 $/, /^6 .*It is dumped.*Take less/];
        expect(facts('attempt')).toEqual(said.map((cause) => expect.stringMatching(cause)));
        expect(Number(facts('dumped')[0]) / 1024).toBeLessThan(30.5);
        expect([facts('recovery'), facts('answer')]).toEqual([['restored'], ['whole']]);
      });

    test('a dump succeeds with 150 MiB left on the machine, and a restore that would not fit is refused', async () => {
      const facts = await run(`
        available() { awk '/MemAvailable/ { print int($2 / 1024) }' /proc/meminfo; }
        squeeze() { fallocate -l $(($(available) - 150))M $1; fact available $(available); }
        mkdir hog; mount -t tmpfs -o size=2g hog hog
        begin ${holder()} 200
        squeeze hog/first
        $DUMP $pid; fact dumped $(resident $pid)
        squeeze hog/second
        attempt dumptop restore $pid
        umount hog
        recover; ${OOM_KILLS}`);
      expect(Math.max(...facts('available').map(Number))).toBeLessThan(165);
      expect(Number(facts('dumped')[0])).toBeLessThan(1024);
      expect(facts('attempt')[0]).toMatch(/^6 .*and the machine has \d+ MiB available/);
      expect([facts('recovery'), facts('answer'), facts('kills')]).toEqual([['restored'], ['whole'], ['oom_kill 0']]);
    });

    test('huge pages that outgrow the limit of its cgroup end the restore, and not the process', async () => {
      const facts = await run(`
        ${inCgroup(`huge-${engine}`)}
        begin "\${enter[@]}" ${programPath('hard-kernel')} byte-a-huge-page
        fact before $(anonymous $pid)
        $DUMP $pid
        echo 41M > $group/memory.max
        attempt dumptop restore $pid; fact dumped $(resident $pid)
        echo max > $group/memory.max
        recover; ${OOM_KILLS}`);
      expect(Number(facts('before')[0])).toBeGreaterThan(100 * 1024);
      expect(facts('attempt')[0]).toMatch(/^6 .*memory.*The process is still dumped/);
      expect(Number(facts('dumped')[0])).toBeLessThan(1024);
      expect([facts('recovery'), facts('answer'), facts('kills')]).toEqual([['restored'], ['whole'], ['oom_kill 0']]);
    });

    test('swapped pages are saved, and their swap is freed', async () => {
      const facts = await run(`
        swapon /dev/vdb; ${inCgroup(`swap-${engine}`)}
        begin "\${enter[@]}" ${holder()} 32
        echo 16M > $group/memory.max
        fact swapped $(resident $pid VmSwap)
        $DUMP $pid; fact swapped $(resident $pid VmSwap)
        recover`);
      const [before = 0, after] = facts('swapped').map(Number);
      expect(before).toBeGreaterThan(12 * 1024);
      expect(after).toBeLessThan(64);
      expect([facts('recovery'), facts('answer')]).toEqual([['restored'], ['whole']]);
    });

    test('a dump that could swap in only by waking the OOM killer is refused', async () => {
      const facts = await run(`
        swapon /dev/vdb; ${inCgroup(`full-${engine}`)}
        begin "\${enter[@]}" ${holder()} 32
        echo 16M > $group/memory.max; echo 0 > $group/memory.swap.max
        attempt $DUMP $pid
        echo max > $group/memory.max
        ask; ${OOM_KILLS}`);
      expect(facts('attempt')[0]).toMatch(/^6 .*memory.*The process is running and untouched/);
      expect([facts('answer'), facts('kills')]).toEqual([['whole'], ['oom_kill 0']]);
    });

    test('a kernel thread is refused by name, and a disk that fills loses nothing', async () => {
      const facts = await run(`
        begin ${holder()} 16
        attempt $DUMP 2
        mkdir small; mount -t tmpfs -o size=8m small small
        attempt $DUMP $pid --force --pipe cat -o small/image
        attempt $DUMP $pid --pipe 'cat > small/image'
        umount small; ask`);
      const causes = [/^4 .*a kernel thread/, /^6 .*outgrew/, /^1 .*No space left/];
      expect(facts('attempt')).toEqual(causes.map((cause) => expect.stringMatching(cause)));
      expect(facts('answer')).toEqual(['whole']);
    });

    test(`a frozen process is ${engine === 'module' ? 'refused' : 'dumped'}, and runs at the thaw`, async () => {
      const facts = await run(`
        ${inCgroup(`frozen-${engine}`)}
        begin "\${enter[@]}" ${holder()} 16
        echo 1 > $group/cgroup.freeze; attempt $DUMP $pid; fact dumped $(resident $pid)
        fact cgroup $(< /proc/$pid/cgroup); echo 0 > $group/cgroup.freeze; recover`);
      expect(facts('attempt')[0]).toMatch(engine === 'module' ? /^4 .*its cgroup is frozen/ : /^0 $/);
      expect(Number(facts('dumped')[0]) < 1024).toBe(engine === 'ptrace');
      expect([facts('cgroup'), facts('answer')]).toEqual([[`0::/frozen-${engine}`], ['whole']]);
    });

    test('under Yama an owner is told what to do, and can dump what `dumptop run` started', async () => {
      const facts = await run(`
        echo 1 > /proc/sys/kernel/yama/ptrace_scope
        chmod a+x ${programPath('holder').replace(/\/[^/]+/g, (_, at, path) => ` ${path.slice(0, at)}/`)}
        chown -R 1000 .; as=(setpriv --reuid 1000 --regid 1000 --clear-groups)
        (begin "\${as[@]}" ${holder()} 4; attempt "\${as[@]}" $DUMP $pid; ask)
        begin "\${as[@]}" dumptop run -- ${holder()} 4
        "\${as[@]}" $DUMP $pid; fact dumped $(resident $pid)
        "\${as[@]}" dumptop restore $pid; ask
        echo 0 > /proc/sys/kernel/yama/ptrace_scope`);
      expect(facts('attempt')[0]).toMatch(/^5 .*Yama.*dumptop run -- COMMAND/);
      expect(Number(facts('dumped')[0])).toBeLessThan(1024);
      expect(facts('answer')).toEqual(['whole', 'whole']);
    });

    test("an ordinary user can neither dump nor restore another's process, even with its image", async () => {
      const facts = await run(`
        chown -R 1000 .; as=(setpriv --reuid 1000 --regid 1000 --clear-groups)
        begin ${holder()} 4
        attempt "\${as[@]}" $DUMP $pid
        DUMPTOP_DIR=/disk/roots-${engine} $DUMP $pid -o image; chown 1000 image
        attempt "\${as[@]}" dumptop restore $pid -i image; fact dumped $(resident $pid)
        DUMPTOP_DIR=/disk/roots-${engine} recover --force`);
      expect(facts('attempt')).toEqual(Array(2).fill(expect.stringMatching(/^5 .*belongs to another user.*sudo/)));
      expect(Number(facts('dumped')[0])).toBeLessThan(1024);
      expect([facts('recovery'), facts('answer')]).toEqual([['restored'], ['whole']]);
    });
  });

  // Linux 6.1 has neither PAGEMAP_SCAN nor a way to ask about user dispatch, and Debian's has huge pages always on.
  describe('the ptrace engine, where an older kernel takes other paths', () => {
    const differing =
      /reservation|huge$|dispatch|blocked-calls|rings (registered-buffer|like-libuv|in-flight|provided-buffers)/;
    testHardPrograms(
      guestBench(guest, 'ptrace'),
      HARD_CASES.filter(({ program }) => differing.test(program)),
    );
  });
});
