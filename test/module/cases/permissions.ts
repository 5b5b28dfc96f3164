import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

const DENIED = 'Permission denied';
const MISSING = 'No such file or directory';

export function permissions(lab: Lab) {
  test("an ordinary user dumps and restores their own process, and not another's", async () => {
    const script = `p=$(as_user 1000 subject plain)
      error as_user 1001 cat /proc/dump/$p
      as_user 1000 sh -c "cat /proc/dump/$p > image"; state $p
      as_user 1000 grep -c . /proc/dumps; as_user 1001 wc -c /proc/dumps
      error as_user 1001 sh -c "cat image > /proc/dump/$p"
      as_user 1000 sh -c "cat image > /proc/dump/$p"; ask $p`;
    expect(await lab.lines(script)).toEqual([DENIED, 'dumped', '1', '0 /proc/dumps', DENIED, 'whole']);
  });

  test('nor one that has made itself undumpable', async () => {
    const script = 'p=$(as_user 1000 subject secret); stat -c %u /proc/dump/$p; error as_user 1000 cat /proc/dump/$p';
    expect(await lab.lines(script)).toEqual(['0', DENIED]);
  });

  test('Yama applies', async () => {
    const script = `setpriv --reuid 1000 --regid 1000 --clear-groups sleep 1000 & p=$!; eventually is sleep cat /proc/$p/comm
      scope=/proc/sys/kernel/yama/ptrace_scope; attempt() { error as_user 1000 cat /proc/dump/$p; }
      echo 1 > $scope; attempt; echo 0 > $scope; attempt; kill $p`;
    expect(await lab.lines(script)).toEqual([DENIED, 'Operation canceled']);
  });

  test('a descriptor is of no use to someone else', async () => {
    const script = `p=$(subject plain); exec 3<> /proc/dump/$p
      error as_user 1000 head -c 1 <&3; error as_user 1000 /bin/bash -c 'echo hold >&3'; state $p`;
    expect(await lab.lines(script)).toEqual([DENIED, DENIED, 'free']);
  });

  test('nor after the process has called exec, of a setuid program or any other', async () => {
    const script = `mkdir bin; install -m 4755 /bin/sleep bin
      for path in $PATH /disk/bin:$PATH; do
        p=$(PATH=$path as_user 1000 subject plain); exec 3< /proc/dump/$p
        printf x > /run/subjects/$p.in; eventually is sleep cat /proc/$p/comm; eventually is S letter $p
        stat -c %u /proc/dump/$p; error as_user 1000 cat <&3; error cat <&3
      done`;
    const stale = 'Stale file handle';
    expect(await lab.lines(script)).toEqual(['1000', stale, stale, '0', DENIED, stale]);
  });

  test('hidepid hides it', async () => {
    const script = `p=$(subject plain); own=$(as_user 1000 subject plain); exec 3< /proc/dump/$p
      trap 'mount -o remount,hidepid=off /proc' EXIT; mount -o remount,hidepid=invisible /proc
      error as_user 1000 stat /proc/dump/$p; as_user 1000 ls /proc/dump > list
      grep -cx $p list || :; grep -cx $own list`;
    expect(await lab.lines(script)).toEqual([MISSING, '0', '1']);
  });

  test('a PID namespace has its own numbers, and sees nothing outside', async () => {
    const script = `outer=$(subject plain); dump $outer
      unshare --pid --fork --mount-proc bash -ec '. helpers.sh
        mount -t dumpfs dumpfs /proc/dump; echo /proc/dump/*; wc -c < /proc/dumps
        p=$(subject plain); dump $p; state $p; restore $p; ask $p; rm /run/subjects/$p.in; error dump 1'`;
    expect(await lab.lines(script)).toEqual(['/proc/dump/1', '0', 'dumped', 'whole', 'Operation not permitted']);
  });

  test("a container's first process can be dumped from outside", async () => {
    const script = `unshare --pid --fork --mount-proc sleep 1000 & eventually eval 'p=$(< /proc/$!/task/$!/children); [ $p ]'
      p=\${p% }; eventually is sleep cat /proc/$p/comm; dump $p; state $p; restore $p; state $p; kill -9 $p`;
    expect(await lab.lines(script)).toEqual(['dumped', 'free']);
  });
}
