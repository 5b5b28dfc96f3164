import { describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { PROGRAMS } from '../support/programs.ts';

describe.skipIf(lacksGuest('tmux'))('in a machine of its own', () => {
  const guest = useGuest({ memoryMiB: 1024, swapMiB: 128 });
  const shows = (wanted: RegExp) =>
    expect.poll(() => guest.sh('tmux -u capture-pane -p'), { timeout: 200_000, interval: 500 }).toMatch(wanted);

  test("meters show a cgroup's limit, and a leak is seen to run into it", { timeout: 400_000 }, async () => {
    await guest.compile(`${PROGRAMS}/grower.c`);
    await guest.sh(`
      echo +memory > /sys/fs/cgroup/cgroup.subtree_control
      mkdir /sys/fs/cgroup/box; cd /sys/fs/cgroup/box
      echo 600M > memory.max; echo 64M > memory.swap.max
      LANG=C.UTF-8 tmux -u new-session -d -x 120 -y 30 'echo $$ > cgroup.procs; exec dumptop -d 1'`);
    await shows(/Mem +[■·]+ +\d+M\/600M[\s\S]*Swap [■·]+ +\S+\/64M[\s\S]*cgroup limit/);
    await guest.sh('(echo $BASHPID > /sys/fs/cgroup/box/cgroup.procs; head -c 50M /dev/zero > /dev/shm/file)');
    await shows(/tmpfs\/shm 50M/);
    await guest.sh('(echo $BASHPID > /sys/fs/cgroup/box/cgroup.procs; exec grower 400 3 600000) &> /dev/null &');
    await shows(/Memory runs out in about \d+ (s|min): grower \+[\d.]+M\/s/);
  });

  test.each(['invisible', 'noaccess'])('with hidepid=%s a user sees their own, and no error', async (mode) => {
    const nobody = 'setpriv --reuid 65534 --regid 65534 --clear-groups';
    const { stdout, stderr, exitCode } = await guest.run(`
      mount -o remount,hidepid=${mode} /proc
      ${nobody} --ambient-caps +dac_read_search --inh-caps +dac_read_search env HOME=/nowhere dumptop list --json`);
    expect({ stderr, exitCode }).toEqual({ stderr: '', exitCode: 0 });
    expect(JSON.parse(stdout).map(({ name, user }) => [name, user])).toEqual([['dumptop', 'nobody']]);
  });
});
