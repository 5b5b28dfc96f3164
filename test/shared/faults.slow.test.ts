// Shared memory outlives any member, comes back before any runs, and is never laid over newer data.
import { describe, expect, test } from 'vitest';
import { LIMIT_MS, SOAK } from '../safety/bench.ts';
import { sampleMoments, strikeAt } from '../safety/moments.ts';
import { lacks } from '../support/needs.ts';
import { AS_USER, generations, withFamily } from './family.ts';

const LEFT = 'fact left "$(ls "$DUMPTOP_DIR")"';

/** Each member in turn, from a different one each time: at most one restore, and then it must answer. */
const RECOVER = `
  round=0
  # One that is not parked is back in sigwait.
  is_parked() { [[ $(< /proc/$1/syscall) != '128 '* ]]; }
  recover_each() {
    local at member
    round=$((round + 1))
    for at in "\${!members[@]}"; do
      member=\${members[(at + round) % \${#members[@]}]}
      ! is_parked $member || dumptop restore $member > /dev/null 2> restore.log || grep -q 'it is not dumped' restore.log || fact failure "$(< restore.log)"
      turn $member
    done
    # A restore that was killed after it had let a member go has left its note there, which the one restore clears.
    if compgen -G "$DUMPTOP_DIR/*.dump" > /dev/null; then dumptop restore --all > /dev/null; dumptop images --prune > /dev/null; fi
  }`;

function expectAllRecovered(facts, atLeast: number) {
  expect(facts('failure')).toEqual([]);
  expect(facts('answer')).toEqual(generations(Math.max(atLeast, facts('answer').length)));
  expect(facts('left')).toEqual(['']);
}

describe.skipIf(lacks('shared memory', 'gcc', 'strace', 'root'))('a family', { timeout: LIMIT_MS }, () => {
  test.each(['0 1 2', '2 1 0', '1 0 2'])('is restored one by one, in the order %s', async (order) => {
    const facts = await withFamily(`family anonymous 8 2
      dumptop dump --tree $pid > /dev/null
      for at in ${order}; do dumptop restore \${members[at]} > /dev/null; turn \${members[at]}; done
      ${LEFT}`);
    expectAllRecovered(facts, 3);
  });

  test.each([
    ['anonymous 8 2', ''],
    ['memfd 8 2 unmapped', ''],
    ['segment 8 2', ''],
    ['anonymous 8 2', AS_USER],
  ])('outlives the process whose image carries its memory, and a prune: %s', async (program, setup) => {
    const facts = await withFamily(`${setup}
      family ${program}
      dumptop dump --tree $pid > /dev/null
      fact pids $pid; fact pids \${members[2]}
      end $pid; end \${members[1]}
      dumptop images --prune > /dev/null
      fact images "$(dumptop images --json)"
      rm "$DUMPTOP_DIR"/*.json
      dumptop images --prune > /dev/null
      dumptop restore --all > /dev/null
      turn \${members[2]}
      ${LEFT}`);
    const stored = JSON.parse(facts('images')[0]).filter(({ place }) => place === 'store');
    expect(Object.fromEntries(stored.map(({ pid, state }) => [state, String(pid)]))).toEqual({
      shared: facts('pids')[0],
      dumped: facts('pids')[1],
    });
    expect(stored).toHaveLength(2);
    expectAllRecovered(facts, 1);
  });

  test('gets the shared lock of a member that is killed while dumped', async () => {
    const facts = await withFamily(`family anonymous 8 1 robust
      dumptop dump --tree $pid > /dev/null
      allocated dumped; end $pid
      dumptop restore \${members[1]} > /dev/null
      turn \${members[1]}`);
    expect([facts('dumped'), facts('answer')]).toEqual([['0'], generations(1)]);
  });

  // Beside the last test, since any huge page on the machine makes a dump leave more around that lock.
  test.each([
    ['lent', '0'],
    ['lent-robust', '2'],
    ['lent-ragged', '2'],
  ])('leaves a reader the huge pages that sendfile has lent it: %s', async (trait, leftMiB) => {
    const facts =
      await withFamily(`as=(unshare --mount sh -c 'mount -t tmpfs -o huge=always none /dev/shm; exec "$0" "$@"')
      mkfifo lent; family unlinked 5 0 ${trait}
      allocated before
      file=$(find /proc/$pid/fd -lname '/dev/shm/*')
      fact sent "$(for page in 1 1279; do dd if=$file bs=4096 skip=$page count=1 status=none; done | cksum)"
      dumptop dump $pid > /dev/null; allocated dumped
      fact received "$(head -c 8192 lent | cksum)"
      dumptop restore $pid > /dev/null; turns`);
    expect(facts('before'), 'its last page is a huge one').toEqual(['6']);
    expect(facts('received')).toEqual(facts('sent'));
    expect([facts('answer'), facts('dumped')]).toEqual([generations(1), [leftMiB]]);
  });

  test('comes back from a folder, a command or one file, with no record', async () => {
    const facts = await withFamily(`family memfd 8 1
      child=\${members[1]}
      mkdir out; dumptop dump --tree $pid -o out --compress zstd > /dev/null
      allocated dumped; rm "$DUMPTOP_DIR"/*; mv out moved
      fact inspected "$(dumptop inspect moved/$pid-* --json)"
      for member in $child $pid; do dumptop restore $member -i moved/$member-* > /dev/null; turn $member; done
      dumptop dump --tree $pid --pipe 'gzip -1 > $DUMPTOP_PID.gz' > /dev/null
      allocated dumped; rm "$DUMPTOP_DIR"/*
      for member in $child $pid; do dumptop restore $member --pipe 'cat $DUMPTOP_PID.gz' > /dev/null; turn $member; done
      end $child
      dumptop dump $pid -o - --force 2> /dev/null | cat > image
      allocated dumped
      dumptop restore $pid -i - < image > /dev/null; turn $pid`);
    expect([facts('dumped'), facts('answer')]).toEqual([['0', '0', '0'], generations(5)]);
    const { version, sharedMemory, sharers } = JSON.parse(facts('inspected')[0]);
    expect([version, sharers.length, sharedMemory.map(({ name }) => name)]).toEqual([
      2,
      2,
      ['/memfd:sharer (deleted)'],
    ]);
  });

  test('stays dumped, with its memory free, while that image is missing, damaged or of another dump', async () => {
    const facts = await withFamily(`family anonymous 8 1
      dumptop dump --tree $pid --compress none > /dev/null; cp "$DUMPTOP_DIR"/$pid-* earlier
      dumptop restore --tree $pid > /dev/null; turns
      dumptop dump --tree $pid --compress none > /dev/null
      image=$(echo "$DUMPTOP_DIR"/$pid-*); mv $image good
      offer() { for member in \${members[@]}; do attempt dumptop restore $member; done; allocated dumped; }
      offer
      head -c 6M good > $image; offer
      cp good $image; echo damage | dd of=$image bs=1 seek=7000000 conv=notrunc status=none; offer
      cp earlier $image; offer
      cp good $image; dumptop restore --tree $pid > /dev/null; turns`);
    const reasons = [
      /no longer at/,
      /was not found/,
      /cut short/,
      /cut short/,
      /checksum/,
      /checksum/,
      /earlier dump/,
      /does not hold/,
    ];
    expect(facts('attempt')).toEqual(
      reasons.map((reason) => expect.stringMatching(RegExp(`^[1-9].*${reason.source}`))),
    );
    expect([facts('dumped'), facts('answer')]).toEqual([Array(4).fill('0'), generations(4)]);
  });

  test('stays dumped while the file system of its memory is full', async () => {
    const facts =
      await withFamily(`as=(unshare --mount sh -c 'mount -t tmpfs -o size=10M none /dev/shm; exec "$0" "$@"')
      family unlinked 8 1
      dumptop dump --tree $pid > /dev/null
      head -c 6M /dev/zero > /proc/$pid/root/dev/shm/filler
      attempt dumptop restore --tree $pid; allocated dumped
      rm /proc/$pid/root/dev/shm/filler
      dumptop restore --tree $pid > /dev/null; allocated back; turns`);
    expect(facts('attempt')[0]).toMatch(/^6 .*the file system of \S+ \(deleted\) is full.*still dumped/);
    expect([facts('dumped'), facts('back'), facts('answer')]).toEqual([['0'], ['8'], generations(2)]);
  });

  test.each([
    ['memfd 40 1 aliased', ''],
    ['anonymous 40 1', AS_USER],
  ])('gives its shared memory back as it is written, or as much as is asked: %s', async (program, setup) => {
    const facts = await withFamily(`${setup}
      family ${program}
      export UV_THREADPOOL_SIZE=1
      fact said "$(dumptop dump --tree $pid --free 20M --compress none 2>&1)"; allocated part
      fact inspected "$(dumptop inspect "$DUMPTOP_DIR"/$pid-* --json)"
      dumptop restore --tree $pid > /dev/null; turns
      tampered fdatasync:error=ENOSPC:when=4 dump --tree $pid --progress json; fact failed "$(< dumptop.log)"; turns
      mkdir -m 777 out; dumptop dump --tree $pid --free 10M --pipe 'cat > out/$DUMPTOP_PID' > /dev/null; allocated piped
      dumptop restore --tree $pid --pipe 'cat out/$DUMPTOP_PID' > /dev/null; turns
      tampered fdatasync:signal=KILL:when=4 dump --tree $pid; allocated killed
      end $pid; dumptop restore \${members[1]} > /dev/null; turn \${members[1]}
      ${LEFT}`);
    expect(facts('said')[0]).toMatch(/20 MiB of shared memory stays: no more was asked for.* again\.$/);
    expect([facts('part'), facts('piped'), facts('killed')]).toEqual([['20'], ['30'], ['24']]);
    expect(JSON.parse(facts('inspected')[0])).toMatchObject({ partial: true, version: 2 });
    expect(facts('failed')[0]).toMatch(/"freedBytes":[1-9]\d{7}.*no space left.*running and untouched/);
    expectAllRecovered(facts, 7);
  });

  test('keeps its shared memory if someone opens that while its own is being freed', async () => {
    const facts = await withFamily(`family memfd 20 0
      UV_THREADPOOL_SIZE=1 strace -f -o strace.log -e inject=fdatasync:signal=STOP:when=1 "\${dumptop_argv[@]}" dump $pid > said 2>&1 & victim=$!
      eventually grep -qs 'stopped by SIGSTOP' strace.log
      exec {opened}< $(memfd)
      kill -CONT $(< /proc/$victim/task/$victim/children); wait $victim
      fact said "$(< said)"; allocated dumped
      dumptop restore $pid > /dev/null; turns; ${LEFT}`);
    expect(facts('said')[0]).toMatch(/Dumped .*20 MiB of shared memory stays: .* has it too/s);
    expect(facts('dumped')).toEqual(['20']);
    expectAllRecovered(facts, 1);
  });

  test('whose members keep forking and ending is held whole', async () => {
    const facts = await withFamily(`begin bash -c '
        for _ in 1 2; do while sh -c "true | /bin/true" && (:); do :; done & done
        echo ready; while read -r _; do (($(jobs -rp | wc -l) == 2)) && echo whole || echo broken; done'
      for ((cycle = 0; cycle < ${SOAK ? 300 : 6}; cycle++)); do
        dumptop dump --tree $pid > /dev/null
        fact running $(ps -s $pid -o stat=,blocked= | grep -v '^Z' | grep -vc fffffffffffbfeff || true)
        dumptop restore --tree $pid > /dev/null
        ask
      done`);
    expect([new Set(facts('running')), new Set(facts('answer'))]).toEqual([new Set(['0']), new Set(['whole'])]);
  });

  test.each([
    ['dump --tree $pid', ['pwrite64', 'fallocate', 'rename', ...(SOAK ? ['ptrace'] : [])], ''],
    ['dump --tree $pid --free 19M', ['pwrite64@process', 'fallocate', 'fdatasync'], ''],
    ['restore --tree $pid', ['pwrite64', 'process_vm_writev', 'unlink', ...(SOAK ? ['ptrace'] : [])], ''],
    [`restore \${members[1]}`, ['pwrite64', 'process_vm_writev'], ''],
    ['dump --tree $pid', ['ptrace'], AS_USER],
  ])('outlives SIGKILL at each step of %s: %j', async (command, calls, setup) => {
    const facts = await withFamily(`${setup}\n${RECOVER}
      family anonymous ${command.includes('--free') ? 24 : 2} 1
      export UV_THREADPOOL_SIZE=1
      for call in ${calls.join(' ')}; do
        for ((step = 1; ; step += ${setup && !SOAK ? 5 : 1})); do
          ${command.startsWith('restore') ? 'dumptop dump --tree $pid > /dev/null' : ''}
          tampered $call:signal=KILL:when=$step ${command} && hit=yes || hit=
          recover_each
          [[ $hit ]] || break
          fact hit $call
        done
      done
      dumptop images --prune > /dev/null; ${LEFT}`);
    expect([...new Set(facts('hit'))]).toEqual(calls);
    expectAllRecovered(facts, 4 * calls.length);
    console.info(`${command}: ${facts('hit').length} kills`);
  });

  test('outlives signals at seeded random moments', async () => {
    const moments = sampleMoments(['dump', 'dump', 'part', 'restore', 'restore_part'], SOAK ? 1000 : 12);
    const facts = await withFamily(`${RECOVER}
      family memfd 40 2
      set_up() {
        command=(dump --tree $pid)
        if [[ $1 == *part ]]; then command+=(--free 70%); fi
        if [[ $1 == restore* ]]; then dumptop "\${command[@]}" > /dev/null 2>&1; command=(restore --tree $pid); fi
      }
      come_back() { recover_each; }
      ${strikeAt(moments)}
      dumptop images --prune > /dev/null; ${LEFT}`);
    expect(facts('code'), 'some signals came before the end').toContainEqual(expect.stringMatching(/^13\d$/));
    expectAllRecovered(facts, 3 * moments.length);
  });
});
