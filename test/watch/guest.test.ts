// What takes a whole machine: running out of memory, cgroup limits, pressure, a full disk, and systemd.
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { quote } from '../guest/guest.ts';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { ROOT } from '../support/dumptop.ts';
import { PROGRAMS } from '../support/programs.ts';
import { recipe, startDesktop } from './recipes.ts';
import { HALF_THE_MEMORY, PRELUDE, threeJobs } from './three-jobs.ts';

const LIMIT = { seconds: 600 };

describe.skipIf(lacksGuest('dbus', 'libnotify-bin', 'python3-dbusmock', 'systemd'))(
  'on a machine with no swap',
  { timeout: 700_000 },
  () => {
    const guest = useGuest({ memoryMiB: 768, module: true });
    beforeAll(async () => {
      for (const name of ['grower', 'holder']) await guest.compile(join(PROGRAMS, `${name}.c`));
    });

    /** Gives the script's own lines, and the events in its file `log`. */
    async function run(script: string) {
      const lines = (await guest.sh(`${PRELUDE}\n${script}\ncat log || true`, LIMIT)).split('\n');
      const events = lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line));
      return { lines: lines.filter((line) => !line.startsWith('{')), events };
    }

    async function race(title: string, script: string) {
      const { lines, events } = await run(script);
      const finished = lines.filter((line) => line === 'whole').length;
      const [kernelKills, seconds] = lines[3].split(' ').map(Number);
      const dumps = events.filter(({ event }) => event === 'dumped').length;
      console.info(
        `${title}: ${finished} of 3 whole, ${kernelKills} killed by the kernel, ${dumps} dumps, ${seconds} s`,
      );
      return { finished, kernelKills, events };
    }

    describe('of three jobs that need 1.5 times its memory', () => {
      test('left alone, the kernel kills at least one', async () => {
        const { finished, kernelKills } = await race('alone', threeJobs(HALF_THE_MEMORY));
        expect(finished).toBeLessThan(3);
        expect(kernelKills).toBeGreaterThan(0);
      });

      test('under dumptop watch, all three finish with the right results', async () => {
        const outcome = await race(
          'dumptop watch',
          `start_watcher --match ^grower --engine ptrace\n${threeJobs(HALF_THE_MEMORY)}\nstop_watcher`,
        );
        expect(outcome).toMatchObject({ finished: 3, kernelKills: 0 });
      });
    });

    test("it keeps jobs within their cgroup's limit, from outside it, with the module", async () => {
      const cgroup = '/sys/fs/cgroup/jobs';
      const enter = `sh -c 'echo $$ > ${cgroup}/cgroup.procs; exec "$@"' -`;
      const setup = `mkdir ${cgroup}; echo 300M > ${cgroup}/memory.max; start_watcher --match ^grower`;
      const outcome = await race('in a cgroup', `${setup}\n${threeJobs('130', 6, enter)}\nstop_watcher`);
      expect(outcome).toMatchObject({ finished: 3, kernelKills: 0 });
      expect(outcome.events).toContainEqual(expect.objectContaining({ event: 'restored' }));
      expect(outcome.events.find(({ event }) => event === 'dump').reason).toContain(`the cgroup ${cgroup} has`);
    });

    test('run --need makes real room, and a job that no longer fits afterwards comes back once it does', async () => {
      const { lines } = await run(`
      available() { awk '/MemAvailable/ { print int($2 / 1024) }' /proc/meminfo; }
      is_dumped() { grep -q '^SigBlk:.*fffffffffffbfeff' /proc/$1/status; }
      declare -f > functions; before=$(kills); mkdir hog; mount -t tmpfs -o size=1G hog hog
      hold 1 240; stopped=$!; kill -STOP $stopped; hold 2 10; idle=$!
      need=$(($(available) + 130))
      dumptop run --need $need"M" --match ^holder --compress none --engine ptrace -- bash -c '. ./functions
        echo $(($(available) + 4 >= $0)); is_dumped $1 || echo spared
        fallocate -l $(($(available) - 100))M hog/file; exit 9' $need $idle 2> said || echo code $?
      grep -o 'keeps trying in the background' said || cat said; is_dumped $stopped && echo waiting
      umount hog; await '! is_dumped $stopped'; kill -CONT $stopped; ask 1; ask 2
      echo $(($(kills) - before)); kill $stopped $idle`);
      expect(lines).toEqual([
        '1',
        'spared',
        'code 9',
        'keeps trying in the background',
        'waiting',
        'whole',
        'whole',
        '0',
      ]);
    });

    test('it dumps when a cgroup thrashes its file cache', async () => {
      const { lines, events } = await run(`
      head -c 48M /dev/zero | dd of=data bs=1M iflag=fullblock oflag=direct status=none
      mkdir /sys/fs/cgroup/tight; echo 96M > /sys/fs/cgroup/tight/memory.max
      start_watcher --match ^holder --min-available 0 --max-pressure 5%
      ( echo $BASHPID > /sys/fs/cgroup/tight/cgroup.procs
        hold 1 60; hold 2 10
        until grep -q dumped log; do cat data > /dev/null; done )
      stop_watcher; ask 1; kill $(cat /sys/fs/cgroup/tight/cgroup.procs)`);
      expect(events.find(({ event }) => event === 'dump')).toMatchObject({ cause: 'pressure' });
      expect(lines).toEqual(['whole']);
    });

    test('with the module, it calls off the dump of a server that has just read a request, and dumps it once idle', async () => {
      const { lines, events } = await run(`
        mkfifo requests; python3 ${PROGRAMS}/waits.py answers-late . > out & server=$!; await 'grep -qs ready out'
        export NODE_OPTIONS='--require ${PROGRAMS}/pause-before-hold.cjs' PAUSE_IN=$PWD
        start_watcher -p $server --idle-for 3s --engine module
        await '[ -e paused ]'; echo > requests; await 'grep -qs \\"dumped log'
        echo > requests; await '[ $(grep -c answered out) = 2 ]'; stop_watcher; kill $server; echo whole`);
      expect(lines).toEqual(['whole']);
      const outcomes = events.filter(({ event }) => event === 'failed' || event === 'dumped');
      expect(outcomes[0].message).toMatch(/^Called off/);
    });

    test('it follows job control with the module, which hides whether a process is stopped', async () => {
      const { lines, events } = await run(`
      hold 1 16; job=$!; start_watcher -p $job --stopped-for 0
      kill -STOP $job; await 'grep -q dumped log'; sleep 1; awk -v job=$job '$1 == job { print $2 }' /proc/dumps
      grep -c '"restore"' log || true
      kill -CONT $job; ask 1; stop_watcher; kill $job`);
      expect(lines).toEqual(['dumped', '0', 'whole']);
      expect(events.find(({ event }) => event === 'restore')).toMatchObject({ cause: 'continued' });
    });

    test('when the store is full it says so, and kills nothing', async () => {
      const { lines, events } = await run(`
      hold 1 40; first=$!; hold 2 30; second=$!
      fallocate -l $(($(df --output=avail -k . | tail -1) - 20000))K ballast
      start_watcher -p $first,$second --budget 50M
      await '[ $(grep -c no-room log) -ge 2 ]'
      stop_watcher; rm ballast; ask 1; ask 2; kill $first $second`);
      const failures = events.filter(({ event }) => event === 'failed').slice(0, 2);
      expect(failures).toMatchObject([{ error: { kind: 'no-room' } }, { error: { kind: 'no-room' } }]);
      expect(failures[0].message).toMatch(/free and the image needs .* It is untouched/);
      expect(lines).toEqual(['whole', 'whole']);
    });

    test("the systemd unit frees another user's stopped job, tells them as the manual says, and outlives a crash", async () => {
      const { lines } = await run(`
      cp ${ROOT}/packaging/dumptop-watch.service /etc/systemd/system/
      mkdir -p /etc/systemd/system/dumptop-watch.service.d
      printf '[Unit]\\nDefaultDependencies=no\\n[Service]\\nStandardOutput=append:%s\\n' $PWD/said > /etc/systemd/system/dumptop-watch.service.d/test.conf
      echo ${quote(`${recipe('From the systemd unit').trim()} --match ^holder --engine ptrace`)} > /etc/default/dumptop-watch
      echo ${quote(recipe("A line on the owner's terminals"))} > /usr/local/bin/dumptop-tell-terminals
      echo ${quote(recipe('A desktop notice'))} > /usr/local/bin/dumptop-tell-desktop
      chmod 755 /usr/local/bin/dumptop-tell-*
      # The private /tmp would hide a checkout that is in /tmp.
      mkdir -p /opt/dumptop/node_modules; cp -r ${ROOT}/dist ${ROOT}/package.json /opt/dumptop; cp -rL ${ROOT}/node_modules/{koffi,@koromix} /opt/dumptop/node_modules
      cp /usr/local/bin/dumptop launcher; sed -i 's|${ROOT}|/opt/dumptop|' /usr/local/bin/dumptop
      mkdir /sys/fs/cgroup/box
      ( echo $BASHPID > /sys/fs/cgroup/box/cgroup.procs
        exec env container=test unshare --pid --cgroup --mount-proc --kill-child sh -c 'umount /sys/fs/cgroup; mount -t cgroup2 cgroup2 /sys/fs/cgroup; exec /lib/systemd/systemd --unit=dumptop-watch.service --log-target=console' ) > systemd.log 2>&1 &
      box=$!
      await 'grep -qs Watching said'
      inside="nsenter --all --target $(cat /proc/$box/task/$box/children)"
      $inside bash -ec ${quote(startDesktop(65_534))} > notices &
      mkfifo keys; $inside setpriv --reuid=65534 --regid=65534 --clear-groups env SHELL=/bin/sh script -qc 'echo open; sleep 999' /dev/null <> keys > terminal &
      await 'grep -qs listening notices && grep -qs open terminal'
      mkfifo in1; $inside setpriv --reuid=65534 --regid=65534 --clear-groups holder 32 <> in1 > out1 &
      await 'grep -qs ready out1'; job=$(cat /proc/$!/task/$!/children); job=\${job% }
      kill -STOP $job; await 'grep -qE "Dumped|Cannot" said'
      awk '/VmRSS/ { print $2 < 1024 ? "freed" : $2 }' /proc/$job/status
      await 'grep -q on-event said || { grep -q paused notices && grep -q paused terminal; }'
      grep -ho 'Dumped .* (holder)' notices terminal | cut -d' ' -f1,3
      $inside systemctl kill --kill-whom=main --signal=KILL dumptop-watch
      await 'grep -qE "Picked up|Cannot" said'; kill -CONT $job $!; ask 1
      kill -KILL $box; cp launcher /usr/local/bin/dumptop; grep -E 'Cannot|on-event' said || true`);
      expect(lines).toEqual(['freed', 'Dumped (holder)', 'Dumped (holder)', 'whole']);
    });
  },
);
