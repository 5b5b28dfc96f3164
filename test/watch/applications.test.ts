import { readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { joinOverlapping } from '../../src/watch/grouping.ts';
import { sandbox } from '../support/dumptop.ts';
import { startFamily, uniqueName } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, start, startHolder } from '../support/programs.ts';
import { isDumped, PATIENCE, startWatcher, uniqueTag } from './support.ts';

const signal = (pids: readonly number[], name: NodeJS.Signals) => {
  for (const pid of pids) process.kill(pid, name);
};
const imagesIn = (store: string) => readdirSync(store).filter((name) => !name.startsWith('watch-'));

test('sets that overlap are joined, with their first members first', () => {
  expect(joinOverlapping([[1, 2], [3, 4], [5], [2, 6, 3]])).toEqual([[1, 2, 6, 3, 4], [5]]);
});

describe.skipIf(lacks('watch', 'gcc', 'ptrace'))('an application', () => {
  test('is dumped as one though each process is small, and all come back when one is continued', async () => {
    const [box, family] = [sandbox(), await startFamily({ own: 4 })];
    const watcher = await startWatcher(box, '--match', family.name, '--stopped-for', '0.5s');
    signal(family.pids, 'SIGSTOP');
    const dumped = await watcher.until('dumped');
    expect(dumped).toMatchObject({
      pid: family.pid,
      pids: family.pids,
      message: expect.stringContaining('and 2 more'),
    });
    const records = imagesIn(box.store).filter((name) => name.endsWith('.json'));
    const freed = records.map((name) => JSON.parse(readFileSync(join(box.store, name), 'utf8')).freedBytes);
    expect(dumped.freedBytes).toBe(freed[0] + freed[1] + freed[2]);
    expect(dumped.freedBytes).toBeGreaterThan(12 * MIB);
    signal(family.pids.slice(-1), 'SIGCONT');
    expect(await watcher.until('restored')).toMatchObject({ pids: family.pids });
    signal(family.pids, 'SIGCONT');
    expect(await family.ask()).toBe('whole');
    expect(await watcher.stop()).toBe(0);
    expect(imagesIn(box.store)).toEqual([]);
  });

  test('gives back its named memory too, on request', async () => {
    const file = `/dev/shm/${uniqueName()}`;
    onTestFinished(() => rmSync(file));
    const family = await startFamily({ own: 1, shared: 16, file });
    const watcher = await startWatcher(sandbox(), '--match', family.name, '--stopped-for', '0.5s', '--include-named');
    signal(family.pids, 'SIGSTOP');
    await watcher.until('dumped');
    expect(statSync(file).blocks).toBe(0);
    signal(family.pids, 'SIGCONT');
    expect(await family.ask()).toBe('whole');
  });

  test('never takes a process that is not chosen, or that is not stopped', async () => {
    const family = await startFamily({ children: 3, own: 6 });
    const [parent, child, running, unnamed] = family.pids;
    const watcher = await startWatcher(sandbox(), '-p', `${parent},${child},${running}`, '--stopped-for', '0.5s');
    signal([parent, child, unnamed], 'SIGSTOP');
    expect(await watcher.until('dumped')).toMatchObject({ pids: [parent, child] });
    expect(family.pids.map(isDumped)).toEqual([true, true, false, false]);
  });

  test('loses a member that becomes a program to avoid', async () => {
    const tag = uniqueTag();
    const script = `import os, sys
data = b'x' * 2**24
if os.fork() == 0:
    sys.stdin.readline()
    os.execv(sys.argv[1], ['holder', sys.argv[2], 'avo' + 'ided', '16'])
data = b'y' * 2**24
print('forked', flush=True)
os.wait()`;
    const parent = start('python3', ['-c', script, compile('holder'), tag]);
    await parent.nextLine();
    const watcher = await startWatcher(sandbox(), '--match', tag, '--avoid', 'avoided', '--stopped-for', '0.5s');
    expect(await parent.ask()).toBe('ready');
    const pids = [parent.pid, ...listDescendants([parent.pid])];
    signal(pids, 'SIGSTOP');
    await watcher.until('dumped');
    expect(pids.map(isDumped)).toEqual([true, false]);
  });

  test('goes without a member that is refused', async () => {
    const family = await startFamily({ own: 6 });
    const [parent, traced, child] = family.pids;
    start('python3', ['-c', `import ctypes, time; ctypes.CDLL(None).ptrace(0x4206, ${traced}, 0, 0); time.sleep(600)`]);
    await expect.poll(() => readFileSync(`/proc/${traced}/status`, 'utf8')).toMatch(/TracerPid:\t[1-9]/);
    const watcher = await startWatcher(sandbox(), '--match', family.name, '--idle-for', '1s');
    expect((await watcher.until('failed')).message).toMatch(
      `Cannot dump ${traced} (${family.name}): it is already traced`,
    );
    expect(await watcher.until('dumped')).toMatchObject({ pids: [parent, child] });
    expect(await family.ask()).toBe('whole');
  });

  test('is picked up as one after a crash, and outlives a member that is killed meanwhile', async () => {
    const [box, family] = [sandbox(), await startFamily({ own: 4, shared: 16 })];
    const flags = ['--match', family.name, '--stopped-for', '0.5s'];
    const crashed = await startWatcher(box, ...flags);
    signal(family.pids, 'SIGSTOP');
    await crashed.until('dumped');
    await crashed.stop('SIGKILL');
    const watcher = await startWatcher(box, ...flags);
    expect(await watcher.until('adopted')).toMatchObject({ pids: family.pids });
    const [parent, ...children] = family.pids;
    signal([parent], 'SIGKILL');
    await family.exited;
    signal(children, 'SIGCONT');
    expect(await watcher.until('restored')).toMatchObject({ pids: children });
    await expect.poll(() => imagesIn(box.store), PATIENCE).toEqual([]);
  });

  test('comes back whole when someone restores one member', async () => {
    const [box, family] = [sandbox(), await startFamily({ own: 4 })];
    const watcher = await startWatcher(box, '--match', family.name, '--idle-for', '2s');
    await watcher.until('dumped');
    await box.json('restore', family.pids[1]);
    expect((await watcher.until('restore')).reason).toBe('some of its processes are back already');
    expect(await family.ask()).toBe('whole');
  });

  test('has its shared memory counted once, and its forked pages count for no gain', async () => {
    const sharing = await startFamily({ own: 1, shared: 48 });
    const [forked, holder] = [await startFamily({ own: 1, forked: 24 }), await startHolder(32)];
    const pids = [...sharing.pids, ...forked.pids, holder.pid];
    const watcher = await startWatcher(sandbox(), '-p', pids.join(), '--budget', '140M', '--dry-run');
    const { pid, reason = '' } = await watcher.until('dump');
    expect(pid).toBe(sharing.pid);
    // The budget is of RSS, which has each member's forked pages, and its libraries.
    const heldMiB = Number(/hold (\d+) MiB/.exec(reason)?.[1]);
    expect(heldMiB - (3 + 48) - 3 * (1 + 24) - 32).toSatisfy((rest: number) => rest >= 0 && rest < 16);
  });

  test('gains nothing by shared memory that a process outside the choice has too', async () => {
    const [family, holder] = [await startFamily({ own: 6, shared: 48 }), await startHolder(24)];
    const pids = [...family.pids.slice(0, 2), holder.pid];
    const watcher = await startWatcher(sandbox(), '-p', pids.join(), '--budget', '80M', '--dry-run');
    expect((await watcher.until('dump')).pid).toBe(holder.pid);
  });

  test('is made of those that share memory, even without their parent', async () => {
    const family = await startFamily({ own: 6, shared: 16 });
    const children = family.pids.slice(1);
    const watcher = await startWatcher(sandbox(), '-p', children.join(), '--stopped-for', '1s', '--dry-run');
    signal(children, 'SIGSTOP');
    expect(await watcher.until('dump')).toMatchObject({
      pids: expect.toSatisfy((pids: number[]) => pids.length === 2),
    });
  });

  test('is taken apart if it is over the budget by itself', async () => {
    const family = await startFamily({ own: 20 });
    const watcher = await startWatcher(sandbox(), '--match', family.name, '--budget', '56M');
    expect((await watcher.until('warning')).reason).toMatch(/and 2 more will be dumped one by one/);
    await watcher.until('dumped');
    expect(family.pids.filter(isDumped)).toHaveLength(1);
    expect(await watcher.stop()).toBe(0);
    expect(await family.ask()).toBe('whole');
  });
});
