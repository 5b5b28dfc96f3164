import { chmodSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startWatcher as startInBackground, stopWatcher } from '../../src/client/watcher.ts';
import { findTarget, isAlive } from '../../src/proc/target.ts';
import { listWatchers } from '../../src/watch/journal.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { startHolder } from '../support/programs.ts';
import { startWatcher } from './support.ts';

function useSandbox() {
  const box = sandbox();
  vi.stubEnv('DUMPTOP_DIR', box.store);
  onTestFinished(() => void vi.unstubAllEnvs());
  return box;
}

describe.skipIf(lacks('a watcher in the background', 'gcc', 'ptrace'))('a watcher in the background', () => {
  test('starts, shows itself, and stops', async () => {
    const [box, holder] = [useSandbox(), await startHolder(1)];
    expect(listWatchers().at(-1)).toBeUndefined();
    const { pid } = await startInBackground({ pids: [holder.pid], engine: 'ptrace' }, { inBackground: true });
    const watcher = findTarget(pid);
    expect(listWatchers().at(-1)).toMatchObject({
      pid: watcher.pid,
      summary: expect.stringContaining('keeping 10% available'),
    });
    await stopWatcher(watcher);
    expect(isAlive(watcher)).toBe(false);
    expect(readdirSync(box.store)).toEqual(['watch-log']);
  });

  test('says why it could not start', async () => {
    useSandbox();
    const message = `cannot watch ${2 ** 22}: there is no such process`;
    await expect(startInBackground({ pids: [2 ** 22] }, { inBackground: true })).rejects.toMatchObject({
      kind: 'not-found',
      message,
    });
  });

  test("shows any watcher's decisions, unless it has died or others could have written its file", async () => {
    const [box, large, small] = [useSandbox(), await startHolder(24), await startHolder(12)];
    const watcher = await startWatcher(box, '-p', `${large.pid},${small.pid}`, '--budget', '32M');
    await watcher.until('dumped');
    expect(listWatchers().at(-1)?.events).toEqual(watcher.events);
    const file = join(box.store, readdirSync(box.store).find((name) => name.startsWith('watch-')) ?? '');
    chmodSync(file, 0o666);
    expect(listWatchers().at(-1)).toBeUndefined();
    chmodSync(file, 0o600);
    await watcher.stop('SIGKILL');
    expect(listWatchers().at(-1)).toBeUndefined();
  });
});
