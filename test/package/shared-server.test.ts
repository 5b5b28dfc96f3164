// The shipped units under a real systemd, with Yama on, for root and two users. Each start of Node takes seconds here.
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { quote } from '../guest/quote.ts';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { LIMIT_MS } from '../safety/bench.ts';
import { ROOT } from '../support/dumptop.ts';
import { PROGRAMS } from '../support/programs.ts';

const LIMIT = { seconds: 800 };
const FOLDER = '/disk/server';
const UNITS = ['dumptop.socket', 'dumptop.service', 'dumptop-watch.service'];

const PRELUDE = `
cd ${FOLDER}
await() {
  local deadline=$((SECONDS + 400))
  until eval "$1"; do ((SECONDS < deadline)) || { echo "never came true: $1"; tail -n 20 *.log; exit 1; }; sleep 1; done
}
become() { exec setpriv --reuid $1 --regid $1 --clear-groups env HOME=/home/$1 "\${@:2}"; }
as() { (become "$@"); }
# try USER PATTERN ARGUMENTS…: prints dumptop's exit code and what matches, or else all that it said.
try() { local code=0 said; said=$(as $1 dumptop "\${@:3}" 2>&1) || code=$?; echo $code $(grep -oE "$2" <<< $said || echo "$said"); }
# hold NAME USER MIB [PROGRAM]: starts a job, whose PID is then $job.
hold() { mkfifo $1.in; become $2 \${4:-holder} $3 <> $1.in > $1.out & job=$!; await "grep -qs ready $1.out"; }
ask() { : > $1.out; echo > $1.in; await "[ -s $1.out ]"; tr -d '\\0' < $1.out; }
is_freed() { (( $(awk '/VmRSS/ { print $2 }' /proc/$1/status) < 4096 )); }`;

/** The checkout, and Node, may be where no other user can read them, or in the /tmp that the units hide. */
const INSTALL = `
mkdir -p /opt/dumptop/node_modules; touch /opt/dumptop/node; mount --bind ${quote(process.execPath)} /opt/dumptop/node
cp -r ${ROOT}/{dist,package.json} /opt/dumptop; cp -rL ${ROOT}/node_modules/{koffi,@koromix} /opt/dumptop/node_modules
chmod -R a+rX /opt/dumptop/{dist,node_modules,package.json}
printf '#!/bin/sh\\nexec /opt/dumptop/node /opt/dumptop/dist/dumptop.js "$@"\\n' > /usr/local/bin/dumptop
cp ${PROGRAMS}/jupyter-server.py /opt/dumptop/jupyter-server; chmod 755 /opt/dumptop/jupyter-server
uid=61000
for user in alice bob; do
  echo $user:x:$((++uid)):$uid::/home/$user:/bin/sh >> /etc/passwd; echo $user:x:$uid: >> /etc/group
  install -d -m 700 -o $user -g $user /home/$user
done
for unit in ${UNITS.join(' ')}; do
  cp ${ROOT}/packaging/$unit /etc/systemd/system; mkdir -p /etc/systemd/system/$unit.d
  printf '[Unit]\\nDefaultDependencies=no\\n' > /etc/systemd/system/$unit.d/test.conf
done
for unit in dumptop dumptop-watch; do
  printf '[Service]\\nStandardOutput=append:%s\\n' $PWD/$unit.log >> /etc/systemd/system/$unit.service.d/test.conf
done
echo 1 > /proc/sys/kernel/yama/ptrace_scope`;

/** systemd is PID 1 of namespaces of its own, and starts nothing but the socket. */
const START_SYSTEMD = `
mkdir /sys/fs/cgroup/box
( echo $BASHPID > /sys/fs/cgroup/box/cgroup.procs
  exec env container=test SYSTEMD_GENERATOR_PATH=/none unshare --pid --cgroup --mount-proc --kill-child sh -c 'umount /sys/fs/cgroup; mount -t cgroup2 cgroup2 /sys/fs/cgroup; exec /lib/systemd/systemd --unit=dumptop.socket --log-target=console' ) > systemd.log 2>&1 &
await '[ -S /run/dumptop.sock ]'
cat /proc/$!/task/$!/children`;

const RULES = `
[[rule]]
user = "alice"
match = "^holder"
stopped-for = "1s"

[[rule]]
user = "bob"
match = "kernel-0b1c"
idle-for = "3s"`;

describe.skipIf(lacksGuest('python3', 'systemd'))('a shared server', { timeout: LIMIT_MS }, () => {
  const guest = useGuest({ memoryMiB: 1536, cpus: 1, hasOwnPace: true, bootArguments: 'norandmaps' });
  let init = '';
  beforeAll(async () => {
    await guest.compile(join(PROGRAMS, 'holder.c'));
    init = await guest.sh(`mkdir -m 777 ${FOLDER}\n${PRELUDE}\n${INSTALL}\n${START_SYSTEMD}`, LIMIT);
  }, LIMIT_MS);

  async function run(script: string) {
    const inside = `nsenter --all --target ${init.trim()} bash -ec ${quote(`${PRELUDE}\n${script}`)}`;
    return (await guest.sh(inside, LIMIT)).split('\n');
  }

  test("the socket gives a user their own job, and neither another's nor a setuid program", async () => {
    const lines = await run(`
      hold own alice 16; own=$job
      install -m 4755 /usr/local/bin/holder setuid; hold setuid alice 16 ./setuid; setuid=$job
      systemctl is-active dumptop.service || true
      try alice 'Dumped|setuid' dump $own $setuid; is_freed $own; ls /var/lib/dumptop | grep -c 'dump$'
      hold other alice 16
      try bob 'another user' dump $job
      try bob 'another user' restore $own; is_freed $own
      try alice Restored restore $own
      ask own; ask setuid; ask other; kill $own $setuid $job`);
    expect(lines).toEqual([
      ...['inactive', '5 setuid Dumped', '1', '5 another user', '5 another user', '0 Restored'],
      ...['whole', 'whole', 'whole'],
    ]);
  });

  test('a job comes back after the service is killed in the middle of its dump', async () => {
    const lines = await run(`
      hold large alice 128
      try alice 'ended before' dump $job --compress none > said & client=$!
      until status=$(< /proc/$job/status); [[ $status =~ TracerPid:.([1-9][0-9]*).*SigBlk:.fffffffffffbfeff ]]; do [ ! -s said ]; done
      kill -STOP \${BASH_REMATCH[1]}; killed=$(systemctl show -P MainPID dumptop.service); kill -KILL $killed
      wait $client; cat said; await "grep -q '^TracerPid:.0' /proc/$job/status"
      try alice Restored restore $job
      [ $(systemctl show -P MainPID dumptop.service) != $killed ]; ask large; kill $job`);
    expect(lines).toEqual(['1 ended before', '0 Restored', 'whole']);
  });

  describe('with the service off, and the watcher under a file of rules,', () => {
    beforeAll(async () => {
      await run(`
        systemctl stop dumptop.socket dumptop.service; [ ! -e /run/dumptop.sock ]
        mkdir -p /etc/dumptop; echo ${quote(RULES)} > /etc/dumptop/watch.toml
        systemctl start dumptop-watch; await 'grep -qs Watching dumptop-watch.log'`);
    }, LIMIT_MS);

    test("a user is told why their job stands still, and the other user isn't", async () => {
      const lines = await run(`
        hold spared bob 16; spared=$job; hold stopped alice 16; kill -STOP $spared $job
        await "grep -q 'Dumped $job' dumptop-watch.log"; is_freed $job; is_freed $spared || echo spared
        try alice 'by root because it was stopped' restore $job
        try alice 'of alice|Under rule 1' status $job
        await "grep -rqs 'Dumped $job' /var/log/dumptop"; try alice 'Dumped' log $job
        for command in status log; do as bob dumptop $command >> told; done; grep -E 'holder|alice' told || echo private
        kill -CONT $spared $job; ask stopped; ask spared; kill $spared $job`);
      expect(lines).toEqual([
        'spared',
        '5 by root because it was stopped',
        '0 of alice Under rule 1',
        '0 Dumped',
        'private',
        'whole',
        'whole',
      ]);
    });

    test("the watcher asks a kernel's server on loopback, as its owner, before it dumps the kernel", async () => {
      const lines = await run(`
        mkfifo server.in; printf busy > /home/bob/reply
        (cd /home/bob; become bob /usr/bin/python3 /opt/dumptop/jupyter-server '{}') <> server.in > server.log & server=$!
        await 'grep -qs sesame server.log'; kernel=$(grep -oP 'kernel": \\K\\d+' server.log); is_freed $kernel || echo busy
        printf idle > /home/bob/reply; await "grep -q 'Dumped $kernel' dumptop-watch.log"; is_freed $kernel
        echo > server.in; await "grep -q 'Restored $kernel' dumptop-watch.log"; echo woken; kill $kernel $server
        grep Cannot dumptop-watch.log || true`);
      expect(lines).toEqual(['busy', 'woken']);
    });
  });
});
