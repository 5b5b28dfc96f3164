// Frozen cgroups, in one guest: step by step, and then as systemd, runc and Slurm make them, under the packaged unit.
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { quote } from '../guest/guest.ts';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { LIMIT_MS } from '../safety/bench.ts';
import { testFrozen } from '../safety/frozen.ts';
import { guestBench } from '../safety/guest-bench.ts';
import { ROOT } from '../support/dumptop.ts';
import { PROGRAMS } from '../support/programs.ts';
import { BOOT, slurmSettings } from './cluster.ts';

const NEEDS = ['dbus', 'iproute2', 'munge', 'runc', 'slurm-client', 'slurmctld', 'slurmd', 'strace', 'systemd'];
const FOLDER = '/disk/managed';
const LIMIT = { seconds: 800 };

const PRELUDE = `
cd ${FOLDER}; export SLURM_CONF=$PWD/slurm.conf
await() {
  local deadline=$((SECONDS + 400))
  until eval "$1"; do ((SECONDS < deadline)) || { echo "never came true: $1"; tail -n 20 said *.log; exit 1; }; sleep 2; done
}
run_unit() { systemd-run --quiet -p DefaultDependencies=no -p WorkingDirectory=$PWD "$@"; }
await_dump() {
  await "(( \\$(grep -c ' Dumped $pid ' said) == $1 ))"
  awk '/VmRSS/ { print $2 < 1024 ? "freed" : $2 }' /proc/$pid/status
}
await_answer() { await "(( \\$(wc -l < $1) > $2 ))"; tail -n 1 $1; }`;

/** systemd is PID 1 of namespaces of its own, and starts only the message bus and the watcher. */
const START_SYSTEMD = `
cp ${ROOT}/packaging/dumptop-watch.service /etc/systemd/system/
for unit in dumptop-watch.service dbus.service dbus.socket; do
  mkdir -p /etc/systemd/system/$unit.d; printf '[Unit]\\nDefaultDependencies=no\\n' > /etc/systemd/system/$unit.d/test.conf
done
printf 'Wants=dbus.service\\n[Service]\\nStandardOutput=append:%s\\n' $PWD/said >> /etc/systemd/system/dumptop-watch.service.d/test.conf
echo 'DUMPTOP_WATCH_OPTIONS=--stopped-for 1s --match ^(/usr/local/bin/)?holder' > /etc/default/dumptop-watch
# The private /tmp would hide a checkout that is in /tmp.
mkdir -p /opt/dumptop/node_modules; cp -r ${ROOT}/dist ${ROOT}/package.json /opt/dumptop; cp -rL ${ROOT}/node_modules/{koffi,@koromix} /opt/dumptop/node_modules
sed -i 's|${ROOT}|/opt/dumptop|' /usr/local/bin/dumptop
mkdir /sys/fs/cgroup/box
( echo $BASHPID > /sys/fs/cgroup/box/cgroup.procs
  exec env container=test SYSTEMD_GENERATOR_PATH=/none unshare --pid --cgroup --mount-proc --kill-child sh -c 'umount /sys/fs/cgroup; mount -t cgroup2 cgroup2 /sys/fs/cgroup; exec /lib/systemd/systemd --unit=dumptop-watch.service --log-target=console' ) > systemd.log 2>&1 &
await 'grep -qs Watching said'
cat /proc/$!/task/$!/children`;

const CONTAINER = {
  ociVersion: '1.0.2',
  root: { path: 'root' },
  process: { cwd: '/', args: ['/usr/local/bin/holder', '16'], user: { uid: 65534, gid: 65534 } },
  mounts: [
    { destination: '/proc', type: 'proc', source: 'proc' },
    { destination: '/dev', type: 'tmpfs', source: 'tmpfs' },
    ...['/usr', '/lib', '/lib64'].map((path) => ({ destination: path, source: path, options: ['rbind', 'ro'] })),
  ],
  linux: { cgroupsPath: 'system.slice:docker:paused', namespaces: ['pid', 'mount', 'ipc'].map((type) => ({ type })) },
};

describe.skipIf(lacksGuest(...NEEDS))('frozen cgroups', { timeout: LIMIT_MS }, () => {
  const guest = useGuest({ module: true, bootArguments: 'norandmaps' });

  describe('a frozen process', () => testFrozen(guestBench(guest, 'ptrace')));

  describe('the watcher frees, and brings back at the thaw,', () => {
    let init = '';
    beforeAll(async () => {
      await guest.compile(join(PROGRAMS, 'holder.c'));
      init = await guest.sh(`mkdir -m 777 ${FOLDER}\n${PRELUDE}\n${START_SYSTEMD}`, LIMIT);
    }, LIMIT_MS);

    async function run(script: string) {
      const whole = `${PRELUDE}\n${script}\ngrep Cannot said || true`;
      return (await guest.sh(`nsenter --all --target ${init.trim()} bash -ec ${quote(whole)}`, LIMIT)).split('\n');
    }

    test('a unit that systemd has frozen', async () => {
      const lines = await run(`
        mkfifo -m 666 unit.in
        run_unit -u job -p User=nobody sh -c 'exec holder 16 <> unit.in > unit.out'
        await 'grep -qs ready unit.out'; pid=$(systemctl show -P MainPID job)
        systemctl freeze job; echo > unit.in; await_dump 1
        systemctl show -P ActiveState job; systemctl show -P FreezerState job; cat /proc/$pid/cgroup unit.out
        systemctl thaw job; await_answer unit.out 1
        grep -oE 'frozen for|it was thawed' said; systemctl stop job`);
      expect(lines).toEqual([
        ...['freed', 'active', 'frozen', '0::/system.slice/job.service', 'ready'],
        ...['whole', 'frozen for', 'it was thawed'],
      ]);
    });

    test('a container that runc has paused', async () => {
      const lines = await run(`
        mkdir root; mkfifo runc.in; echo ${quote(JSON.stringify(CONTAINER))} > config.json
        runc() { command runc --systemd-cgroup "$@"; }
        runc run --detach --pid-file runc.pid paused <> runc.in > runc.out 2> runc.log || cat runc.log
        await 'grep -qs ready runc.out'; pid=$(< runc.pid)
        runc pause paused; echo > runc.in; await_dump 1
        runc state paused | grep -o '"status.*"'; cat /proc/$pid/cgroup runc.out
        runc resume paused; await_answer runc.out 1
        runc delete --force paused`);
      expect(lines).toEqual(['freed', '"status": "paused"', '0::/system.slice/docker-paused.scope', 'ready', 'whole']);
    });

    test('a job that Slurm has suspended with proctrack/cgroup', async () => {
      const lines = await run(`
        echo ${quote(slurmSettings(FOLDER))} > slurm.conf; touch cgroup.conf; mkfifo low.in
        echo ${quote(BOOT)} > boot.sh
        run_unit -u slurm -p Delegate=yes -E SLURM_CONF=$SLURM_CONF bash boot.sh
        await '[[ -s slurmd.log && $(sinfo -h -p low -o %T) == idle ]]'
        low=$(sbatch --parsable -o low.out -e low.log --mem=800 --wrap 'exec holder 16 <> low.in')
        await 'grep -qs ready low.out'; pid=$(pgrep -n -x holder)
        scontrol suspend $low; await_dump 1
        grep frozen /sys/fs/cgroup$(cut -d : -f 3 /proc/$pid/cgroup)/cgroup.events; echo > low.in
        scontrol resume $low; await_answer low.out 1`);
      expect(lines).toEqual(['freed', 'frozen 1', 'whole']);
    });
  });
});
