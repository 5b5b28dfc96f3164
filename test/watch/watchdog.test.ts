// A service manager kills a service whose heartbeat stops, so no watcher dumps one.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start, startHolder } from '../support/programs.ts';
import { isDumped, PATIENCE, startWatcher } from './support.ts';

const WATCHED = { env: { WATCHDOG_USEC: '30000000' } };

const SYSTEMCTL = `#!/bin/sh
echo "$*" >> "$0.log"
case "$*" in
  *" watched.service") echo 30s ;;
  *" slow.service") sleep 1; echo 3min ;;
  *" broken.service") exit 1 ;;
  *) echo 0 ;;
esac`;

describe.skipIf(lacks('watchdogs', 'gcc', 'root'))('a service that has a watchdog', () => {
  test.for([
    ['--idle-for', '1s'],
    ['--stopped-for', '0.1s'],
    ['--budget', '20M'],
  ])('is left alone under %s, and another job goes', async ([option, value]) => {
    const [service, other] = [await startHolder(32, WATCHED), await startHolder(16)];
    if (option === '--stopped-for') for (const { pid } of [service, other]) process.kill(pid, 'SIGSTOP');
    const watcher = await startWatcher(sandbox(), '-p', `${service.pid},${other.pid}`, option, value);
    const about = () => watcher.events.slice(1).find(({ message }) => message.includes(`${service.pid} (`))?.message;
    await expect.poll(about, PATIENCE).toBeDefined();
    expect(about()).toContain('is left alone: WATCHDOG_USEC is in its environment');
    await watcher.until('dumped', other.pid);
    expect(watcher.all('dump', service.pid)).toEqual([]);
  });

  test('is known by its unit once its environment is overwritten', async () => {
    const box = sandbox();
    writeFileSync(join(box.folder, 'systemctl'), SYSTEMCTL, { mode: 0o755 });
    const cgroups = [
      '/system.slice/watched.service/workers',
      '/system.slice/slow.service',
      '/user.slice/user-0.slice/user@0.service/app.slice/watched.service',
      '/system.slice/plain.service',
      '/system.slice/broken.service',
      '/user.slice/user-0.slice/user@0.service/app.slice/terminal.scope',
    ];
    const pids: number[] = [];
    for (const cgroup of cgroups) {
      const { pid } = await startHolder(16, { env: {} });
      process.kill(pid, 'SIGSTOP');
      writeFileSync(join(box.folder, `${pid}`), `0::${cgroup}\n`);
      pids.push(pid);
    }
    const script = `for pid in ${pids.join(' ')}; do mount --bind $pid /proc/$pid/cgroup; done; exec "$@"`;
    const words = [process.execPath, DUMPTOP, 'watch', '-p', pids.join(), '--stopped-for', '0.1s'];
    const env = { ...process.env, ...box.env, PATH: `${box.folder}:${process.env.PATH}` };
    const watcher = start('unshare', ['--mount', 'sh', '-ec', script, '-', ...words], { env, cwd: box.folder });
    let log = '';
    watcher.child.stdout?.on('data', (text) => (log += text));
    await expect.poll(() => log.match(/is left alone: \S+ has a watchdog/g)?.length, PATIENCE).toBe(3);
    await expect.poll(() => pids.map(isDumped), PATIENCE).toEqual([false, false, false, true, true, true]);
    expect(readFileSync(join(box.folder, 'systemctl.log'), 'utf8')).toMatch(/^--user .* watched.service$/m);
  });

  test('is dumped by hand with a warning', async () => {
    const service = await startHolder(1, WATCHED);
    expect(await sandbox().run(['dump', service.pid])).toMatchObject({
      exitCode: 0,
      stderr: expect.stringMatching(/may be killed while it is dumped: WATCHDOG_USEC/),
    });
  });
});
