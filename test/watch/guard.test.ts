import { chmodSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { isAlive } from '../../src/proc/target.ts';
import { readGuard, startGuard, stopGuard } from '../../src/watch/guard.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { startHolder } from '../support/programs.ts';
import { startWatcher } from './support.ts';

function useSandbox() {
  const box = sandbox();
  vi.stubEnv('DUMPTOP_DIR', box.store);
  onTestFinished(() => void vi.unstubAllEnvs());
  return box;
}

describe.skipIf(lacks('the guard', 'gcc', 'root'))('the guard', () => {
  test('starts, shows itself, and stops', async () => {
    const [box, holder] = [useSandbox(), await startHolder(1)];
    expect(readGuard()).toBeUndefined();
    const guard = await startGuard({ pids: [holder.pid], engine: 'ptrace', program: [DUMPTOP] });
    expect(readGuard()).toMatchObject({ pid: guard.pid, summary: expect.stringContaining('keeping 10% available') });
    await stopGuard(guard);
    expect(isAlive(guard)).toBe(false);
    expect(readdirSync(box.store)).toEqual([]);
  });

  test('says why it could not start', async () => {
    useSandbox();
    const message = `cannot watch ${2 ** 22}: there is no such process`;
    await expect(startGuard({ pids: [2 ** 22], program: [DUMPTOP] })).rejects.toMatchObject({
      kind: 'not-found',
      message,
    });
  });

  test("shows any watcher's decisions, unless it has died or others could have written its file", async () => {
    const [box, large, small] = [useSandbox(), await startHolder(24), await startHolder(12)];
    const watcher = await startWatcher(box, '-p', `${large.pid},${small.pid}`, '--budget', '32M');
    await watcher.until('dumped');
    expect(readGuard()?.events).toEqual(watcher.events);
    const file = join(box.store, readdirSync(box.store).find((name) => name.startsWith('watch-')) ?? '');
    chmodSync(file, 0o666);
    expect(readGuard()).toBeUndefined();
    chmodSync(file, 0o600);
    await watcher.stop('SIGKILL');
    expect(readGuard()).toBeUndefined();
  });
});
