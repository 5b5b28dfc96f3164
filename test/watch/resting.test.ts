import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start, startHolder, state } from '../support/programs.ts';
import { startRedis } from './redis.ts';
import { isDumped, PATIENCE, startGrower, startWatcher, uniqueTag } from './support.ts';

/** An interactive bash on a real terminal. */
async function openShell(folder: string) {
  const tmux = (...words: string[]) => execa('tmux', ['-S', join(folder, 'tmux'), '-f', '/dev/null', ...words]);
  await tmux('new-session', '-d', '-x', '200', 'bash --norc');
  onTestFinished(async () => void (await tmux('kill-server')));
  return {
    keys: (...keys: string[]) => tmux('send-keys', ...keys),
    shows: (text: RegExp) => expect.poll(async () => (await tmux('capture-pane', '-p')).stdout, PATIENCE).toMatch(text),
  };
}

describe.skipIf(lacks('watch --stopped-for', 'gcc', 'root', 'tmux'))('watch --stopped-for', () => {
  test('Ctrl-Z frees memory, and fg just works', async () => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const shell = await openShell(box.folder);
    const watcher = await startWatcher(box, '--match', tag, '--stopped-for', '0.5s');
    await shell.keys(`${compile('holder')} ${tag} 32`, 'Enter');
    await shell.shows(/^ready/m);
    for (const round of [1, 2]) {
      await shell.keys('C-z');
      const { pid = 0 } = await watcher.until('dumped', undefined, round);
      expect(rss(pid)).toBeLessThan(MIB);
      await shell.keys('clear; fg', 'Enter');
      await watcher.until('restore', pid, round);
      await shell.keys('check', 'Enter');
      await shell.shows(/^whole/m);
    }
    expect(watcher.all('restore').map(({ cause }) => cause)).toEqual(['continued', 'continued']);
  });

  test('a process that is continued while its image is written goes on at once', async () => {
    const [box, holder] = [sandbox(), await startHolder(16)];
    const slow = ['--pipe', 'touch "$DUMPTOP_DIR/../$DUMPTOP_PID"; sleep 600', '--restore-pipe', 'false'];
    const watcher = await startWatcher(box, '-p', holder.pid, '--stopped-for', '0', ...slow);
    holder.child.kill('SIGSTOP');
    await expect.poll(() => existsSync(join(box.folder, `${holder.pid}`)), PATIENCE).toBe(true);
    holder.child.kill('SIGCONT');
    expect(await holder.ask()).toBe('whole');
    expect((await watcher.until('failed')).message).toMatch(/^Called off the dump of .*: it was continued/);
  });

  test('the next watcher restores what was continued after a crash, and only that', async () => {
    const [box, continued, stopped] = [sandbox(), await startHolder(16), await startHolder(16)];
    const flags = ['-p', `${continued.pid},${stopped.pid}`, '--stopped-for', '0'];
    const crashed = await startWatcher(box, ...flags);
    for (const { child } of [continued, stopped]) child.kill('SIGSTOP');
    await crashed.until('dumped', undefined, 2);
    await crashed.stop('SIGKILL');
    continued.child.kill('SIGCONT');
    const watcher = await startWatcher(box, ...flags);
    expect(await continued.ask()).toBe('whole');
    expect(isDumped(stopped.pid)).toBe(true);
    expect(await watcher.stop()).toBe(0);
    expect([isDumped(stopped.pid), state(stopped.pid)]).toEqual([false, 'T']);
  });

  test('the next watcher restores a job from a store that has become read-only', async () => {
    const [box, holder] = [sandbox(), await startHolder(16)];
    const first = await startWatcher(box, '-p', holder.pid, '--stopped-for', '0');
    holder.child.kill('SIGSTOP');
    await first.until('dumped');
    await first.stop('SIGKILL');
    holder.child.kill('SIGCONT');
    const prefix = ['unshare', '--mount', 'sh', '-c', 'mount --bind -o ro "$0" "$0" && exec "$@"', box.store];
    const next = await startWatcher({ ...box, prefix }, '-p', holder.pid, '--stopped-for', '0');
    await next.until('restored');
    expect(await holder.ask()).toBe('whole');
    expect(await next.stop()).toBe(0);
  });
});

describe.skipIf(lacks('watch --idle-for', 'gcc', 'root', 'redis-server', 'python3', 'tmux'))('watch --idle-for', () => {
  test('dumps an idle Redis, wakes it for a client, and dumps it again; a working job is left', async () => {
    const box = sandbox();
    const [redis, worker] = [await startRedis(box.folder), startGrower(16, 1000, 600_000)];
    const watcher = await startWatcher(box, '-p', `${redis.pid},${worker.pid}`, '--idle-for', '3s');
    for (const round of [1, 2]) {
      await watcher.until('dumped', redis.pid, round);
      expect(await redis.ask('debug', 'digest')).toBe(redis.digest);
    }
    expect(watcher.all('restore')[0]).toMatchObject({ cause: 'input' });
    expect(watcher.all('dump', worker.pid)).toEqual([]);
  });

  test('a key wakes a program that waits at a terminal', async () => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const shell = await openShell(box.folder);
    await shell.keys(`${compile('holder')} ${tag} 16`, 'Enter');
    await shell.shows(/^ready/m);
    const watcher = await startWatcher(box, '--match', tag, '--idle-for', '1s');
    await watcher.until('dumped');
    await shell.keys('check', 'Enter');
    await shell.shows(/^whole/m);
  });

  test('the end of its child wakes a parent', async () => {
    const script =
      "import subprocess; data = b'x' * 2**24; print('ready', flush=True); subprocess.run(['sleep', '600']); print('done')";
    const parent = start('python3', ['-c', script]);
    await parent.nextLine();
    const watcher = await startWatcher(sandbox(), '-p', parent.pid, '--idle-for', '2s');
    await watcher.until('dumped');
    process.kill(Number(readFileSync(`/proc/${parent.pid}/task/${parent.pid}/children`, 'utf8')), 'SIGKILL');
    expect(await parent.nextLine()).toBe('done');
    expect(watcher.all('restore')[0].reason).toBe('it was sent SIGCHLD');
  });

  test('leaves a process that nothing could wake', async () => {
    const sleeper = start('python3', ['-c', "import time; data = b'x' * 2**24; time.sleep(600)"], { stdio: 'ignore' });
    const watcher = await startWatcher(sandbox(), '-p', sleeper.pid, '--idle-for', '1s');
    expect((await watcher.until('failed')).message).toContain('no socket, pipe or terminal');
    expect(isDumped(sleeper.pid)).toBe(false);
  });
});
