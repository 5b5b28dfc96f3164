import { once } from 'node:events';
import { expect, test } from 'vitest';
import { readStat } from '../../src/proc/stat.ts';
import { ProcessTable } from '../../src/processes/table.ts';
import { start } from '../support/programs.ts';

test('a row in sight is read at each refresh, one out of sight within two, and one that has ended goes', async () => {
  const [seen, unseen] = [start('sleep', ['600']), start('sleep', ['600'])];
  const table = new ProcessTable([seen.pid, unseen.pid]);
  const signalBoth = async (signal: string, state: string) => {
    for (const { pid } of [seen, unseen]) {
      process.kill(pid, signal);
      await expect.poll(() => readStat(pid)?.state).toBe(state);
    }
  };
  await table.refresh();
  const inSight = new Set([table.find(seen.pid)]);
  const firstLooks = [];
  // Once on each of the two turns.
  for (const refreshes of [4, 5]) {
    await signalBoth('SIGCONT', 'S');
    for (let done = 0; done < refreshes; done++) await table.refresh(inSight);
    await signalBoth('SIGSTOP', 'T');
    await table.refresh(inSight);
    expect(table.processes.map(({ pid }) => pid)).toEqual([seen.pid, unseen.pid]);
    expect(table.find(seen.pid).state).toBe('T');
    firstLooks.push(table.find(unseen.pid).state);
    await table.refresh(inSight);
    expect(table.find(unseen.pid).state).toBe('T');
  }
  expect(firstLooks.sort()).toEqual(['S', 'T']);
  unseen.child.kill('SIGKILL');
  await once(unseen.child, 'exit');
  await table.refresh(inSight);
  expect([table.processes.length, table.find(unseen.pid)]).toEqual([1, undefined]);
});
