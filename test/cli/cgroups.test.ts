import { describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { compile } from '../support/programs.ts';

const ID = 'c0ffee'.padEnd(64, '0');

/** Defines `begin NAME CGROUP CHILDREN`. */
const begin = () => `begin() {
  mkdir -p /sys/fs/cgroup/system.slice/$2; mkfifo $1.in
  (echo $BASHPID > /sys/fs/cgroup/system.slice/$2/cgroup.procs; exec ${compile('family')} $1 $3 2 0 0) <> $1.in > $1.out &
  until grep -q ready $1.out; do sleep 0.1; done
}`;

describe.skipIf(lacksGuest())('real cgroups', { timeout: 600_000 }, () => {
  const guest = useGuest({ memoryMiB: 640, bootArguments: 'norandmaps' });
  const sh = (script: string) => guest.sh(script, { seconds: 300 });
  const namesOf = async (line: string) =>
    JSON.parse(await sh(`dumptop ${line} --json`))
      .map(({ name }) => name)
      .sort();

  test('are named by unit, folder and container', async () => {
    await sh(`
      ${begin()}
      begin server db.service 1; begin backup db.service/jobs 0; begin other db.service2 0; begin boxed docker-${ID}.scope 0`);
    expect(await namesOf('list --container c0ffee')).toEqual(['boxed']);
    expect(await namesOf('dump --unit db')).toEqual(['backup', 'server', 'server']);
    expect(await namesOf('restore --cgroup /sys/fs/cgroup/system.slice/db.service/jobs')).toEqual(['backup']);
    expect(await namesOf('restore --cgroup /system.slice/db.service')).toEqual(['server', 'server']);
    const answers =
      'for n in server backup; do echo > $n.in; until [ $(wc -l < $n.out) = 2 ]; do sleep 0.1; done; done';
    expect(await sh(`${answers}; tail -qn1 server.out backup.out | xargs`)).toBe('whole whole');
  });

  test("choose a watcher's rule, also for a process that has just been moved", async () => {
    const script = `${begin()}
      export INVOCATION_ID=1 # As under systemd, which then need not be asked about a watchdog.
      begin lab lab-ann.service 0; a=$!; begin moved lab-bob.service 0; b=$!; begin vip lab-bob.service/vip 0; c=$!
      begin plain plain.service 0; d=$!
      printf '[[rule]]\\ncgroup = "%s"\\nnever = true\\n[[rule]]\\nunit = "lab-*"\\nstopped-for = 0\\n' \\
        /sys/fs/cgroup/system.slice/lab-bob.service/vip > /watch.toml
      dumptop watch --config /watch.toml --min-size 1M -p $a $b $c $d > rules.log 2>&1 & watcher=$!
      until grep -q Watching rules.log; do sleep 0.5; done
      echo $b > /sys/fs/cgroup/system.slice/lab-bob.service/vip/cgroup.procs
      kill -STOP $b $c $d $a
      until grep -qE ' Dumped|Warning' rules.log; do sleep 0.5; done
      grep -oE 'Warning.*|Dumping [0-9]+ .[a-z]+.' rules.log | sed 's/ [0-9]* / /'
      kill -KILL $watcher $a $b $c $d`;
    expect(await sh(script)).toBe('Dumping (lab)');
  });

  test('of two suspended Slurm jobs come back one at a time', async () => {
    const script = `${begin()}
      begin seven0 slurmstepd.scope/job_7/step_0 0; a=$!; begin seven1 slurmstepd.scope/job_7/step_1 0; b=$!
      begin eight slurmstepd.scope/job_8/step_0 0; c=$!
      kill -STOP $a $b $c
      dumptop watch --stopped-for 0 --min-size 1M -p $a $b $c > log 2>&1 & watcher=$!
      until [ $(grep -c ' Dumped' log) = 2 ]; do sleep 0.5; done
      kill -CONT $a $b
      until grep -q ' Restored' log; do sleep 0.5; done
      for pid in $a $b $c; do awk '/RssAnon/ { print ($2 > 1024 ? "back" : "dumped") }' /proc/$pid/status; done
      kill -KILL $watcher $a $b $c`;
    expect((await sh(script)).split('\n')).toEqual(['back', 'back', 'dumped']);
  });
});
