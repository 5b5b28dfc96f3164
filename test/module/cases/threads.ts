import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';
import { makePause32 } from '../programs/pause32.ts';

/** arm64 has only pselect. */
const CALLS = {
  amd64: { clockNanosleep: '230', restartSyscall: '219', select: '23' },
  arm64: { clockNanosleep: '115', restartSyscall: '128', select: '72' },
};
const OWNER_DIED = ' 40000000';

export function threads(lab: Lab) {
  const calls = () => CALLS[lab.kernel.architecture];

  test.each([
    ['waiters', 3],
    ['threads', 1],
    ['headless', 2],
    ['filtered', 3],
    ['robust_loop', 1],
    ['churn 1', 100],
    ['restless', 60],
    ['compiler', 2],
  ])('%s: whole after %i cycles', async (kind, cycles) => {
    const script = `p=$(subject ${kind}); dump $p; state $p; restore $p; cycle $p ${cycles - 1}; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', 'whole']);
  });

  test('SIGCONT, SIGSTOP and a move to another CPU leave it dumped', async () => {
    const script = `p=$(subject waiters); dump $p; kill -CONT $p; kill -STOP $p; kill -CONT $p; taskset -apc 1 $p > log
      state $p; is_freed $p; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', 'whole']);
  });

  test('SIGTERM waits for the restore', async () => {
    const script = `p=$(subject waiters); dump $p; kill $p; sleep 0.3; state $p; restore $p; eventually gone $p`;
    expect(await lab.lines(script)).toEqual(['dumped']);
  });

  test('a sleep keeps its deadline, also under a seccomp filter', async () => {
    // A sleep that began anew would be in clock_nanosleep.
    const script = `sleep 1000 & plain=$!; eventually is sleep cat /proc/$plain/comm
      call() { local number rest; read -r number rest < /proc/$1/syscall; echo $number; }
      for p in $plain $(subject sleeper 1000); do
        eventually is ${calls().clockNanosleep} call $p; dump $p; restore $p; eventually is S letter $p; call $p; kill $p
      done`;
    expect(await lab.lines(script)).toEqual(Array(2).fill(calls().restartSyscall));
  });

  const selectSecondsLeft = (kind: string, stop = ':') =>
    lab.numbers(`p=$(subject ${kind}); t=$(ls /proc/$p/task | grep -vx $p); left() { od -An -N8 -td8 /var/subjects/timeout; }
      eventually grep -q '^${calls().select} ' /proc/$t/syscall; ${stop}
      dump $p; left; sleep 2; restore $p; kill -CONT $p; is whole ask $p; eventually is S letter $t; left`);

  test("a stopped job's select loses the time that it was dumped", async () => {
    const [before = 0, after] = await selectSecondsLeft('selecting', 'kill -STOP $p; eventually is T letter $t');
    expect(after).toBeLessThanOrEqual(before - 2);
    expect(after).toBeGreaterThan(900);
  });

  test('under STICKY_TIMEOUTS its timeout is not written to', async () => {
    expect(await selectSecondsLeft('selecting_sticky')).toEqual([1000, 1000]);
  });

  test('a stopped process dumps, and is stopped again afterwards', async () => {
    const script = `p=$(subject headless); t=$(ls /proc/$p/task | grep -vx $p); kill -STOP $p; eventually is T letter $t
      dump $p; state $p; restore $p; eventually is T letter $t; cycle $p 5; eventually is T letter $t
      kill -CONT $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', 'whole']);
  });

  test('SIGCONT to a stopped, dumped process takes effect at the restore, handler and all', async () => {
    const script = `p=$(subject handler); eventually is S letter $p; kill -STOP $p; eventually is T letter $p
      dump $p; kill -CONT $p; sleep 0.3; state $p; is_freed $p; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', 'interrupted']);
  });

  const SIGNALLED = `all() { local t; for t in /proc/$p/task/*; do is $1 letter \${t##*/} || return; done; }
    signal() { for t in /proc/$p/task/*; do t=\${t##*/}; subject signal $t $([ $t = $p ] && echo 12 || echo 10); done; }`;

  test.each([
    ['', 'signalled'],
    [', under a seccomp filter', 'signalled 1'],
  ])('a handler still ends the calls that it should, after the restore%s', async (_, kind) => {
    const script = `${SIGNALLED}; p=$(subject ${kind}); eventually all S; cycle $p 2; eventually all S
      dump $p; signal; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['whole']);
  });

  test('a handler still ends the calls of a stopped job that was dumped twice', async () => {
    const script = `${SIGNALLED}; p=$(subject signalled); eventually all S; kill -STOP $p
      for i in 1 2; do eventually all T; cycle $p 1; done; eventually all T; signal; kill -CONT $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['whole']);
  });

  test('a signal that waits for a stopped process goes on waiting', async () => {
    const script = `p=$(subject plain); kill -STOP $p; eventually is T letter $p; kill $p
      dump $p; restore $p; eventually is T letter $p; kill -CONT $p; eventually gone $p; echo ended`;
    expect(await lab.lines(script)).toEqual(['ended']);
  });

  test('its cgroup can be frozen while it is dumped, and then stays frozen', async () => {
    const script = `p=$(subject plain); c=/sys/fs/cgroup/ice; mkdir $c; echo $p > $c/cgroup.procs; dump $p
      echo 1 > $c/cgroup.freeze; eventually grep -q 'frozen 1' $c/cgroup.events; restore $p
      state $p; grep frozen $c/cgroup.events; echo 0 > $c/cgroup.freeze; ask $p`;
    expect(await lab.lines(script)).toEqual(['free', 'frozen 1', 'whole']);
  });

  test('a thread in uninterruptible sleep is refused, and the others go on', async () => {
    const script = `p=$(subject vforked); children() { cat /proc/$p/task/*/children; }; eventually eval '[ "$(children)" ]'
      refusal $p dump $p; ask $p; kill $(children); dump $p; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual([
      'Connection timed out: a thread is frozen or in uninterruptible sleep',
      'whole',
      'whole',
    ]);
  });

  test('killed while dumped, it still hands on a robust mutex', async () => {
    const script = 'p=$(subject robust); dump $p; kill -9 $p; eventually gone $p; od -An -N4 -tx4 /var/subjects/mutex';
    expect(await lab.lines(script)).toEqual([OWNER_DIED]);
  });

  test('so it does from a 32-bit list, past a private mutex, and for one that it was just taking', async ({ skip }) => {
    skip(lab.kernel.architecture !== 'amd64', 'only on x86-64 can a 64-bit process have such a list');
    const script = `p=$(subject robust_32); dump $p; kill -9 $p; eventually gone $p
      for at in 0 4096; do od -An -j$at -N4 -tx4 /var/subjects/mutex; done`;
    expect(await lab.lines(script)).toEqual([OWNER_DIED, OWNER_DIED]);
  });

  test('so it does from a list of tagged pointers', async ({ skip }) => {
    skip(lab.kernel.architecture !== 'arm64', 'only arm64 has them');
    const script = `p=$(subject robust_tagged); dump $p; kill -9 $p; eventually gone $p
      od -An -N4 -tx4 /var/subjects/mutex`;
    expect(await lab.lines(script)).toEqual([OWNER_DIED]);
  });

  test('PID 1, a kernel thread, a traced process, a zombie and the caller itself are refused', async () => {
    const script = `error dump 1; last_log 1; error dump 2; last_log 2
      p=$(subject plain); strace -qo /dev/null -p $p & eventually is $! field TracerPid /proc/$p/status
      error dump $p; last_log $p
      error bash -c 'echo $$ > self; echo hold > /proc/dump/$$'; last_log $(<self)
      sh -c 'sleep 1000 & echo $! > child; exec sleep 1000' & parent=$!; eventually is sleep cat /proc/$parent/comm
      z=$(<child); kill $z; eventually is Z letter $z; error dump $z; kill $parent`;
    const denied = 'Operation not permitted';
    expect(await lab.lines(script)).toEqual([
      ...[denied, 'it is PID 1', denied, 'it is a kernel thread', denied, 'it is being traced'],
      ...['Resource deadlock avoided', 'a process cannot hold itself', 'No such process'],
    ]);
  });

  test('a 32-bit process is refused', async () => {
    await lab.install('pause32', makePause32(lab.kernel.architecture));
    const script = `pause32 & p=$!; eventually is pause32 cat /proc/$p/comm; eventually is S letter $p
      refusal $p dump $p; kill $p`;
    expect(await lab.lines(script)).toEqual(['Exec format error: it is a 32-bit process']);
  });
}
