import { existsSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { isDumped } from '../../../src/engine/state.ts';
import { findLiveThread } from '../../../src/proc/stat.ts';
import { readStatus } from '../../../src/proc/status.ts';
import { findTarget } from '../../../src/proc/target.ts';
import { listDescendants } from '../../../src/processes/family.ts';
import { sandbox } from '../../support/dumptop.ts';
import { startFamily } from '../../support/family.ts';
import { lacks } from '../../support/needs.ts';
import { compile, startHolder } from '../../support/programs.ts';
import { openScreen, startReady } from '../../support/screen.ts';

const pidsOf = (entries) => entries.map(({ pid }) => pid);
const dumpedAmong = (pids) => pids.filter((pid) => isDumped(findTarget(pid)));

describe.skipIf(lacks('restoring a family', 'gcc', 'ptrace'))('workers run before their supervisor', () => {
  test.each([
    ['--tree', 'sleep', ([pid]) => ['--tree', pid]],
    ['--together', 'sleep', (pids) => ['--together', ...pids]],
    ['--all', 'sleep', () => ['--all']],
    ['their PIDs', 'sleep', (pids) => pids],
    ['--tree', 'epoll', ([pid]) => ['--tree', pid]],
  ])('with %s, when they wait in %s', async (_way, call, words) => {
    const { json, folder } = sandbox();
    const { pid, nextLine } = await startReady(compile('supervisor'), call, join(folder, 'signs'));
    const pids = [pid, ...listDescendants([pid])];
    await json('dump', '--tree', pid);
    writeFileSync(join(folder, 'signs'), '1');
    expect(pidsOf(await json('restore', ...words(pids))).sort()).toEqual(pids.toSorted());
    expect(await nextLine()).toBe('whole');
  });

  test('and the reports keep the order of the PIDs', async () => {
    const [{ json }, { pid, pids }] = [sandbox(), await startFamily()];
    await json('dump', '--tree', pid);
    expect(pidsOf(await json('restore', ...pids))).toEqual(pids);
  });
});

describe.skipIf(lacks('restoring as one', 'gcc', 'ptrace'))('of processes that are restored as one', () => {
  test('those that have ended or run are reported, and the rest come back', async () => {
    const { json, run } = sandbox();
    const [a, b, c] = [await startHolder(1), await startHolder(1), await startHolder(1)];
    await json('dump', '--together', a.pid, b.pid);
    b.child.kill('SIGKILL');
    await b.exited;
    const { exitCode, stdout, stderr } = await run(['restore', '--together', b.pid, a.pid, c.pid]);
    expect({ exitCode, stdout }).toEqual({ exitCode: 3, stdout: expect.stringContaining(`Restored ${a.pid}`) });
    expect(stderr).toContain(`cannot restore ${b.pid}: there is no such process`);
    expect(stderr).toContain(`cannot restore ${c.pid} (holder): it is not dumped`);
    expect(await a.ask()).toBe('whole');
  });

  test('one that is killed halfway holds up nobody', async () => {
    const { json, run } = sandbox();
    const [a, b] = [await startHolder(1), await startHolder(1)];
    await json('dump', '--together', a.pid, b.pid, '--pipe', 'cat > $DUMPTOP_PID');
    const pipe = `[ $DUMPTOP_PID = ${a.pid} ] || kill -KILL $DUMPTOP_PID; cat $DUMPTOP_PID`;
    const { exitCode, stdout } = await run(['restore', '--together', a.pid, b.pid, '--pipe', pipe, '--json']);
    expect(exitCode).toBe(3);
    expect(JSON.parse(stdout)).toMatchObject([{ pid: a.pid }, { pid: b.pid, error: { kind: 'not-found' } }]);
    expect(await a.ask()).toBe('whole');
  });

  test('a zombie is reported, and the memory that it carried comes back', async () => {
    const [{ json, run }, { pid, pids }] = [sandbox(), await startFamily({ shared: 4 })];
    await json('dump', '--together', ...pids.toReversed());
    process.kill(pids[2], 'SIGKILL');
    await expect.poll(() => findLiveThread(pids[2])).toBeUndefined();
    const { stderr } = await run(['restore', '--together', ...pids]);
    expect(stderr).toMatch(new RegExp(`cannot restore ${pids[2]} .*: it has ended`));
    expect(dumpedAmong(pids)).toEqual([]);
    expect(readStatus(pid).shmemBytes).toBeGreaterThanOrEqual(4 * 2 ** 20);
  });

  test('a damaged image keeps all dumped, and the failure names them', async () => {
    const [{ json, run }, { pid, pids }] = [sandbox(), await startFamily({ children: 1 })];
    truncateSync((await json('dump', '--tree', pid))[1].path, 8192);
    const { exitCode, stderr } = await run(['restore', '--tree', pid]);
    expect({ exitCode, dumped: dumpedAmong(pids) }).toEqual({ exitCode: 7, dumped: pids });
    expect(stderr).toContain(`Still dumped with it: ${pid}.`);
  });
});

describe.skipIf(lacks('a part of a family', 'gcc', 'ptrace'))('a part of a family', () => {
  test('that is restored says who still waits, and how to bring them back', async () => {
    const [{ json, run }, { pid, pids, ask }, other] = [sandbox(), await startFamily(), await startHolder(1)];
    await json('dump', '--tree', pid);
    await json('dump', other.pid);
    const [{ notes }] = await json('restore', pids[1]);
    expect(notes).toEqual([expect.stringContaining(`\`dumptop restore --together ${pid} ${pids[2]}\``)]);
    const { exitCode, stderr } = await run(['restore', pid]);
    expect(exitCode).toBe(0);
    expect(stderr).toMatch(new RegExp(`: ${pids[2]} .* is still dumped`));
    expect(stderr).toContain(`\`dumptop restore ${pids[2]}\``);
    expect(await run(['restore', pids[2]])).toMatchObject({ exitCode: 0, stderr: '' });
    expect(await ask()).toBe('whole');
  });

  test('that is restored names a descendant that was dumped apart', async () => {
    const [{ json }, { pid, pids }] = [sandbox(), await startFamily({ children: 1 })];
    await json('dump', ...pids);
    expect((await json('restore', pid))[0].notes).toEqual([expect.stringContaining(`restore ${pids[1]}`)]);
  });

  test('that is dumped points to --tree if the children hold the memory', async () => {
    const [{ json, run }, { pid, pids }] = [sandbox(), await startFamily({ children: 3, own: 6 })];
    const { exitCode, stderr } = await run(['dump', pid]);
    expect(exitCode).toBe(0);
    expect(stderr).toMatch(/Its 3 descendants hold up to 1\d.* MiB.*--tree/);
    await json('restore', pid);
    expect(await run(['dump', ...pids])).toMatchObject({ exitCode: 0, stderr: '' });
  });
});

describe.skipIf(lacks('r on a family', 'gcc', 'ptrace', 'tmux'))('r on the screen', () => {
  test('brings back all that were dumped as one, and no other', async () => {
    const [box, { pid, pids, ask }, other] = [sandbox(), await startFamily(), await startHolder(1)];
    await box.json('dump', '--tree', pid);
    await box.json('dump', other.pid);
    const screen = await openScreen([pid], { box });
    await screen.shows(new RegExp(`${pid} .*dumped`));
    screen.press('r');
    await screen.shows('Restored 3 processes');
    expect(dumpedAmong([...pids, other.pid])).toEqual([other.pid]);
    expect(await ask()).toBe('whole');
  });
});

describe.skipIf(lacks('restores at once', 'gcc', 'ptrace'))('restores that run at once', () => {
  test('wait for each other where the members share memory', async () => {
    const [{ json, run }, { pid, pids, ask }] = [sandbox(), await startFamily({ children: 5, own: 1, shared: 32 })];
    for (const order of [pids, pids.toReversed()]) {
      await json('dump', '--tree', pid);
      const outcomes = await Promise.all(order.map((one) => run(['restore', one, '--json'])));
      expect(outcomes).toMatchObject(pids.map(() => ({ exitCode: 0 })));
      expect(await ask()).toBe('whole');
    }
  });

  test('take turns where one has a process that the other needs', async () => {
    const [{ json, run, folder }, { pid, pids, ask }] = [sandbox(), await startFamily({ shared: 4 })];
    await json('dump', '--tree', pid, '--pipe', 'cat > $DUMPTOP_PID');
    const pipe = 'touch begun; until [ -e go ]; do sleep 0.05; done; cat $DUMPTOP_PID';
    const first = run(['restore', pids[1], '--pipe', pipe]);
    await expect.poll(() => existsSync(join(folder, 'begun'))).toBe(true);
    const others = [pid, pids[2]].map((one) => run(['restore', one, '--pipe', pipe]));
    await Promise.race([...others, sleep(1000)]);
    writeFileSync(join(folder, 'go'), '');
    expect(await Promise.all([first, ...others])).toMatchObject(pids.map(() => ({ exitCode: 0 })));
    expect(await ask()).toBe('whole');
  });
});
