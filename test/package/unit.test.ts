// The .deb on a bare Debian that systemd runs, in a guest. Unpacking Node there is slow, so only the soak does this.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { quote } from '../guest/quote.ts';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { LIMIT_MS, SOAK } from '../safety/bench.ts';
import { ROOT, scratchFolder } from '../support/dumptop.ts';
import { compile } from '../support/programs.ts';
import { bootstrap, ENTER_ROOT } from './bare-root.ts';

const BOOT = `mount -t devtmpfs dev /dev; mount -t sysfs -o ro sys /sys; mount -t cgroup2 cgroup2 /sys/fs/cgroup
  mount -t dumpfs dumpfs /proc/dump
  container=test exec /lib/systemd/systemd --unit=basic.target`;

/** Quoted as docs/service.md says. */
const SETTINGS = String.raw`DUMPTOP_WATCH_OPTIONS='--stopped-for 1s --match ^holder --avoid job\\d+'`;

describe.skipIf(!SOAK || lacksGuest('root', 'mmdebstrap', 'dpkg-dev'))('the unit', { timeout: LIMIT_MS }, () => {
  const guest = useGuest({ module: true });

  test('is not started by the package, is left running by an upgrade, and restores its job at removal', async () => {
    const shared = scratchFolder();
    await execa('npm', ['run', 'package', '--', '--output', shared], { cwd: ROOT });
    cpSync(compile('holder'), join(shared, 'holder'));
    const script = `mkdir /sys/fs/cgroup/box
      ( echo $BASHPID > /sys/fs/cgroup/box/cgroup.procs
        exec unshare --mount --pid --cgroup --fork ${ENTER_ROOT} ${await bootstrap()} /disk ${shared} sh -c '${BOOT}' ) &> log &
      box=$!
      inside() { nsenter --all --target $(< /proc/$box/task/$box/children) "$@"; }
      await() { until "$@" &> /dev/null; do sleep 3; done; }
      show() { inside systemctl show --value -p $1 dumptop-watch; }
      install() { inside sh -c 'dpkg -i /mnt/dumptop_*.deb' > /dev/null; }
      await inside systemctl is-active basic.target
      install; show UnitFileState; show ActiveState; inside systemctl show --value -p UnitFileState dumptop.socket

      mkfifo in; inside /mnt/holder 16 <> in > out &
      await grep ready out; job=$(pgrep -x holder); kill -STOP $job
      is_freed() { (( $(awk '/VmRSS/ { print $2 }' /proc/$job/status) < 1024 )); }
      inside tee /etc/default/dumptop-watch > /dev/null <<< ${quote(SETTINGS)}
      inside systemctl -q enable --now dumptop-watch dumptop.socket
      inside systemctl start dumptop.service; await inside sh -c 'journalctl -t dumptop-serve | grep Serving'
      await inside sh -c 'journalctl -t dumptop | grep Dumped'; watcher=$(show MainPID)
      inside journalctl -t dumptop | grep -o 'except [^:]*'
      inside stat -f -c %t /proc/$watcher/root/proc/dump | grep -qx $(stat -f -c %t /proc/dump); echo sees the module
      inside nsenter --mount --target $watcher sh -c '! [ -w /proc/sys/vm/swappiness ] && [ -w /sys/fs/cgroup ]'

      install; [ $(show MainPID) = $watcher ]; is_freed; echo left running
      inside dpkg --purge dumptop 2>&1 | grep '^dumptop:' || :
      pgrep -f 'dumptop.js [s]erve' || :
      show ActiveState; inside find /etc/systemd /var/lib/dumptop /var/log /run -maxdepth 3 -name '*.dump' -o -name 'dumptop*' 2> /dev/null || :
      kill -CONT $job $(ps -o ppid= -p $job); echo > in; await grep whole out; echo whole`;
    const lines = await guest.sh(script, { seconds: 1200 });
    expect(lines.split('\n')).toEqual([
      'disabled',
      'inactive',
      'disabled',
      'except job\\d+',
      'sees the module',
      'left running',
      'inactive',
      'whole',
    ]);
  });
});
