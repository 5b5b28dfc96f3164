// What the screen's table may leave out, and what it may not. Nothing here is timed.
import { once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { listThreads } from '../../src/proc/read.ts';
import { readStat, readThreadStat } from '../../src/proc/stat.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { Sampler } from '../../src/processes/sampler.ts';
import { ProcessTable } from '../../src/processes/table.ts';
import { DEFAULT_SETTINGS } from '../../src/tui/settings.ts';
import { processRows } from '../../src/tui/tables/process-rows.ts';
import { lacks } from '../support/needs.ts';
import { compile, start } from '../support/programs.ts';
import { startReady } from '../support/screen.ts';

const sample = vi.spyOn(Sampler.prototype, 'sample');

async function untilAll(state: string, ...pids: number[]) {
  const statesOf = (pid: number) => listThreads(pid).map((tid) => readThreadStat(pid, tid)?.state);
  await expect.poll(() => [...new Set(pids.flatMap(statesOf))]).toEqual([state]);
}

/** Returns the PIDs that it sampled. */
async function refresh(table: ProcessTable, ...args) {
  sample.mockClear();
  await table.refresh(...args);
  return sample.mock.calls.map(([pid]) => pid);
}

/** Refreshes until the table has left this process out. */
async function settle(table: ProcessTable, inSight, pid: number) {
  await expect.poll(() => refresh(table, inSight, { isSortedByCpu: true }), { interval: 1 }).not.toContain(pid);
}

async function openTable() {
  const [seen, unseen] = [start('sleep', ['600']), start('sleep', ['600'])];
  await untilAll('S', seen.pid, unseen.pid);
  const table = new ProcessTable([seen.pid, unseen.pid]);
  await table.refresh();
  const inSight = new Set([table.find(seen.pid)]);
  await settle(table, inSight, unseen.pid);
  return { table, inSight, seen, unseen };
}

async function countSamples(pid: number, refreshes: number, ...args: Parameters<typeof refresh>) {
  let count = 0;
  for (let done = 0; done < refreshes; done++) count += Number((await refresh(...args)).includes(pid));
  return count;
}

test('a row in sight is sampled at each refresh, and a sleeper out of sight in its turn', async () => {
  const { table, inSight, seen, unseen } = await openTable();
  expect(await countSamples(seen.pid, 64, table, inSight)).toBe(64);
  expect(await countSamples(unseen.pid, 64, table, inSight)).toBe(1);
  expect(await countSamples(unseen.pid, 8, table, inSight, { isSwapping: true }), 'while swapping').toBe(4);
  expect(await countSamples(unseen.pid, 8, table, new Set(table.processes)), 'once it is in sight').toBe(8);
  await settle(table, inSight, unseen.pid);
  expect(await countSamples(unseen.pid, 8, table), 'for `list`').toBe(8);
});

test('a stop shows at once in sight and within two refreshes out of it, and one that has ended goes', async () => {
  const { table, inSight, seen, unseen } = await openTable();
  for (const { pid } of [seen, unseen]) {
    process.kill(pid, 'SIGSTOP');
    await untilAll('T', pid);
  }
  await table.refresh(inSight);
  expect(table.find(seen.pid).state).toBe('T');
  await table.refresh(inSight);
  expect(table.find(unseen.pid).state).toBe('T');
  process.kill(unseen.pid, 'SIGCONT');
  await settle(table, inSight, unseen.pid);
  unseen.child.kill('SIGKILL');
  await once(unseen.child, 'exit');
  await table.refresh(inSight);
  await table.refresh(inSight);
  expect([table.processes.length, table.find(unseen.pid)]).toEqual([1, undefined]);
});

test('an orphan that sleeps on has its new parent within two refreshes', async () => {
  const parent = start('sh', ['-c', 'sleep 600 & echo; wait']);
  await parent.nextLine();
  const [orphan] = listDescendants([parent.pid]);
  const table = new ProcessTable([parent.pid, orphan]);
  await settle(table, new Set(), orphan);
  parent.child.kill('SIGKILL');
  await parent.exited;
  await table.refresh(new Set());
  await table.refresh(new Set());
  expect(table.find(orphan).ppid).toBe(readStat(orphan).ppid);
});

test('a new process is there at the next refresh', async () => {
  const table = new ProcessTable();
  for (let done = 0; done < 4; done++) await table.refresh(new Set());
  const { pid } = start('sleep', ['600']);
  await table.refresh(new Set());
  expect(table.processes.map((one) => one.pid)).toContain(pid);
});

describe.skipIf(lacks('rising to the top', 'gcc'))('a sleeper out of sight', () => {
  test.each([
    ['rss', 'g', true],
    ['frees', 'g', true],
    ['mem', 'g', true],
    ['growth', 'g', true],
    ['cpu', 's', true],
    ['idle', 's', false],
  ])('is on top by %s within two refreshes after one of its threads gets %j', async (sortBy, order, isDescending) => {
    const risers = [await startReady(compile('riser')), await startReady(compile('riser'))];
    await untilAll('S', ...risers.map(({ pid }) => pid));
    const table = new ProcessTable(risers.map(({ pid }) => pid));
    const choices = { settings: { ...DEFAULT_SETTINGS, sortBy, isDescending }, filter: '' };
    const sorted = () => processRows(table.processes, choices).map(({ process }) => process);
    await table.refresh();
    const [top, last] = sorted();
    await settle(table, new Set([top]), last.pid);
    const ticks = readStat(last.pid).cpuTicks;
    expect(await risers.find(({ pid }) => pid === last.pid).ask(order)).toBe('done');
    if (order === 's') await expect.poll(() => readStat(last.pid).cpuTicks).toBeGreaterThan(ticks);
    const firsts = [];
    for (let done = 0; done < 2; done++) {
      await table.refresh(new Set([top]), { isSortedByCpu: sortBy === 'cpu' });
      firsts.push(sorted()[0].pid);
    }
    // Between two refreshes that follow at once, it may use less CPU than a stat shows.
    expect(firsts[sortBy === 'cpu' ? 0 : 1]).toBe(last.pid);
  });
});
