// Whatever becomes of dumptop, a frozen process ends up in its own cgroup, as its owner last asked, and has not run.
import { expect, test } from 'vitest';
import { type Bench, gather, programPath, SOAK } from './bench.ts';

/** The holder is alone in $home, so only a stand-in keeps that from being empty. */
const prelude = () => `
  top=$(mktemp -d -p /sys/fs/cgroup); chmod 755 $top; home=$top/unit/home; mkdir -p $home
  for level in /sys/fs/cgroup $top $top/unit; do echo +memory +cpuset > $level/cgroup.subtree_control; done
  begin bash -c 'echo $$ > $0/cgroup.procs; exec "$@"' $home ${programPath('holder')} 8
  DUMP="dump $pid --engine ptrace --compress none"
  # With a question waiting, it answers as soon as any of its code runs.
  freeze() { echo 1 > $1/cgroup.freeze; eventually grep -q 'frozen 1' $1/cgroup.events; echo >&$to; }
  thaw() { echo 0 > $1/cgroup.freeze; }
  hear() { read -r -t $patience -u $from answer; fact answer $answer; }
  place() { grep -qx $pid $home/cgroup.procs && echo home || echo out; }
  sides() { find /sys/fs/cgroup -name "dumptop-$pid-*" | wc -l; }
  is_tidy() { [[ $(< $home/cgroup.procs) == $pid && $(sides) == 0 ]]; }
  look() {
    read -r -t 0 -u $from && ran=ran || ran=still
    fact state "$(place) $ran $(head -1 $home/cgroup.events) $(cat $top/cgroup.freeze $top/unit/cgroup.freeze $home/cgroup.freeze)"
  }
  # tamper CALL:HOW FILE ARGUMENT...: only dumptop's main thread is traced, as strace would wait for a stand-in.
  tamper() { strace -o strace.log \${2:+-P $2} -e trace=\${1%%:*} -e inject=$1 "\${dumptop_argv[@]}" "\${@:3}" > /dev/null 2> said; }
  kill_at() { tamper $1:signal=KILL:when=$2 "\${@:3}" 2> /dev/null || true; grep -q 'killed by SIGKILL' strace.log; }
  # Stops dumptop, as $victim, after that call.
  stop_at() {
    rm -f strace.log; tamper $1:signal=STOP:when=$2 "\${@:3}" & tampering=$!
    eventually grep -qs 'stopped by SIGSTOP' strace.log; victim=$(awk '/TracerPid/ { print $2 }' /proc/$pid/status)
  }
  go_on() { kill -CONT $victim; code=0; wait $tampering || code=$?; fact code "$code $(< said)"; }
  mend() { dumptop restore $pid > /dev/null; eventually is_tidy; }`;

export function testFrozen(bench: Bench) {
  const run = (script: string) => gather(bench, `${prelude()}\n${script}`);

  test('its memory leaves its cgroup and comes back there, and the module refuses at once', async () => {
    const facts = await run(`
      freeze $top/unit
      attempt dumptop dump $pid --engine module; fact log "$(dmesg | grep -c 'thread is frozen')"
      anon() { fact anon $(awk '$1 == "anon" { print int($2 / 1048576) }' $home/memory.stat); }
      anon; dumptop $DUMP; eventually is_tidy; anon; look; mend; anon; look
      thaw $top/unit; hear`);
    expect(facts('attempt')[0]).toMatch(/^4 .*frozen, so the module can't hold it/);
    expect(facts('log')).toEqual(['0']);
    expect(facts('anon')).toEqual(['8', '0', '8']);
    expect(facts('state')).toEqual(Array(2).fill('home still populated 1 0 1 0'));
    expect(facts('answer')).toEqual(['whole']);
  });

  test('SIGKILL at each step of the way out and back', async () => {
    // The first write to $home moves the stand-in there, and each later one brings the process back from a call.
    const write = (count: number) => `write ${count} $home/cgroup.procs`;
    const dump = (step: string, place: string) => [
      [`kill_at ${step} $DUMP`, place],
      ['mend', 'home'],
    ];
    const steps = [
      ...dump(write(1), 'home'),
      ...dump(write(2), 'out'),
      ...(SOAK ? [...dump("clone 1 ''", 'home'), ...[4, 5, 6].flatMap((count) => dump(write(count), 'out'))] : []),
      ...(SOAK ? dump("rmdir 1 ''", 'home') : []),
      [`kill_at ${write(3)} $DUMP`, 'out'],
      [`kill_at ${write(1)} restore $pid`, 'out'],
      ["kill_at rmdir 1 '' restore $pid", 'home'],
      // It has written pages, so the next restore must take the process out to free them.
      ['kill_at pwrite64 2 /proc/$pid/mem restore $pid', 'home'],
      ['mend', 'home'],
      // Its stand-in then stays until the thaw.
      ["kill_at kill 1 '' $DUMP; dumptop restore $pid > /dev/null", 'home'],
    ];
    const facts = await run(`
      freeze $home
      ${steps.map(([command]) => `${command}; look`).join('\n')}
      thaw $home; hear; eventually is_tidy`);
    expect(facts('state')).toEqual(steps.map(([, place]) => `${place} still populated 1 0 0 1`));
    expect(facts('answer')).toEqual(['whole']);
  });

  test('its owner thaws it, or freezes more, while it is out', async () => {
    const facts = await run(`
      freeze $home
      stop_at openat 2 $home/cgroup.procs $DUMP; look
      thaw $home; echo 1 > $top/cgroup.freeze
      go_on; fact dumped $(resident $pid); look; mend; look
      stop_at openat 3 $home/cgroup.procs $DUMP; look
      kill -KILL $victim; wait $tampering || true
      thaw $top; eventually is_tidy; look
      mend; hear`);
    expect(facts('code')).toEqual(['0 ']);
    expect(Number(facts('dumped')[0])).toBeLessThan(1024);
    expect(facts('state')).toEqual([
      'out still populated 1 0 0 1',
      'home still populated 1 1 0 0',
      'home still populated 1 1 0 0',
      'out still populated 1 1 0 0',
      'home still populated 1 0 0 0',
    ]);
    expect(facts('answer')).toEqual(['whole']);
  });

  test('frozen in the middle of a dump, it is dumped; if it then can not go home, it stays parked', async () => {
    const facts = await run(`
      stop_at pwrite64 2 /proc/$pid/mem $DUMP; freeze $home
      go_on; fact dumped $(resident $pid); look; mend
      tamper write:error=ENOMEM:when=2+ $home/cgroup.procs $DUMP || fact code "$? $(< said)"
      look; mend; look
      thaw $home; hear`);
    expect(facts('code')).toEqual(['0 ', expect.stringMatching(/^1 .*can't be moved back.*It is dumped/)]);
    expect(Number(facts('dumped')[0])).toBeLessThan(1024);
    expect(facts('state')).toEqual(['home', 'out', 'home'].map((at) => `${at} still populated 1 0 0 1`));
    expect(facts('answer')).toEqual(['whole']);
  });

  test('it is refused, untouched, where there is no way out', async () => {
    const facts = await run(`
      freeze $home
      echo 2 > $top/unit/cgroup.max.descendants; mkdir $top/unit/other; attempt dumptop $DUMP; rmdir $top/unit/other
      attempt unshare --mount sh -c "mount -o bind,remount,ro /sys/fs/cgroup; dumptop $DUMP"
      attempt unshare --mount sh -c "umount /sys/fs/cgroup; dumptop $DUMP"
      mkdir $home/threads; echo threaded > $home/threads/cgroup.type; attempt dumptop $DUMP; rmdir $home/threads
      eventually is_tidy; look; thaw $home; hear
      mkdir v1; mount -t cgroup -o freezer v1 v1; mkdir v1/ice; echo $pid > v1/ice/cgroup.procs
      echo FROZEN > v1/ice/freezer.state; attempt dumptop $DUMP; echo THAWED > v1/ice/freezer.state
      echo $pid > v1/cgroup.procs; rmdir v1/ice
      # A hierarchy outlives its last mount if a cgroup in it is still dying, and then Slurm refuses to start.
      eventually grep -qP '^freezer\\t\\d+\\t1\\t' /proc/cgroups; umount v1
      eventually grep -qP '^freezer\\t0\\t' /proc/cgroups
      ask; fact left "$(ls $DUMPTOP_DIR)"`);
    const causes = [
      /can't be moved out/,
      /right to write.*read-only/,
      /out of sight/,
      /a threaded one/,
      /cgroup v1's freezer/,
    ];
    expect(facts('attempt')).toEqual(causes.map((cause) => expect.stringMatching(cause)));
    expect(facts('state')).toEqual(['home still populated 1 0 0 1']);
    expect([facts('answer'), facts('left')]).toEqual([['whole', 'whole'], ['']]);
  });
}
