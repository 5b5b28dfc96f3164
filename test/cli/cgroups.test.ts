import { describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { compile } from '../support/programs.ts';

const ID = 'c0ffee'.padEnd(64, '0');

describe.skipIf(lacksGuest())('real cgroups', { timeout: 600_000 }, () => {
  const guest = useGuest({ memoryMiB: 640, bootArguments: 'norandmaps' });
  const sh = (script: string) => guest.sh(script, { seconds: 300 });
  const namesOf = async (line: string) =>
    JSON.parse(await sh(`dumptop ${line} --json`))
      .map(({ name }) => name)
      .sort();

  test('are named by unit, folder and container', async () => {
    await sh(`
      begin() {
        mkdir -p /sys/fs/cgroup/system.slice/$2; mkfifo $1.in
        (echo $BASHPID > /sys/fs/cgroup/system.slice/$2/cgroup.procs; exec ${compile('family')} $1 $3 2 0 0) <> $1.in > $1.out &
        until grep -q ready $1.out; do sleep 0.1; done
      }
      begin server db.service 1; begin backup db.service/jobs 0; begin other db.service2 0; begin boxed docker-${ID}.scope 0`);
    expect(await namesOf('list --container c0ffee')).toEqual(['boxed']);
    expect(await namesOf('dump --unit db')).toEqual(['backup', 'server', 'server']);
    expect(await namesOf('restore --cgroup /sys/fs/cgroup/system.slice/db.service/jobs')).toEqual(['backup']);
    expect(await namesOf('restore --cgroup /system.slice/db.service')).toEqual(['server', 'server']);
    const answers =
      'for n in server backup; do echo > $n.in; until [ $(wc -l < $n.out) = 2 ]; do sleep 0.1; done; done';
    expect(await sh(`${answers}; tail -qn1 server.out backup.out | xargs`)).toBe('whole whole');
  });
});
