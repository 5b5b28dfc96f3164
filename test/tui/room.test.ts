// Making room on the screen, and an amount for several applications, on real processes.
import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, rss, startHolder, state } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';
import { isDumped, PATIENCE } from '../watch/support.ts';

const startHolders = (...sizes: number[]) => Promise.all(sizes.map((mib) => startHolder(mib)));
const pidsOf = (jobs: Array<{ pid: number }>) => jobs.map(({ pid }) => pid);

describe.skipIf(lacks('room on the screen', 'gcc', 'tmux', 'ptrace'))('room on the screen', () => {
  test('F proposes, Space changes the set, y dumps it, and B undoes just that', async () => {
    const jobs = await startHolders(20, 40, 12);
    const [stopped, idle, byHand] = jobs;
    process.kill(stopped.pid, 'SIGSTOP');
    await expect.poll(() => state(stopped.pid)).toBe('T');
    const screen = await openScreen(pidsOf(jobs), { width: 80, height: 24 });
    await screen.box.json('dump', byHand.pid);
    screen.type('F5\r');
    await screen.shows('needs a unit');
    screen.type('\x15+30M\r');
    await screen.shows(
      new RegExp(`> \\[x] +20 MiB +stopped +${stopped.pid} .*\n.*\\[x] +\\S+ MiB of 40 MiB +idle +${idle.pid} `),
    );
    screen.type(' ');
    await screen.shows(/\[ ] +20 MiB.*\n.*\[x] +30 MiB of 40 MiB/);
    screen.type('y');
    await screen.shows(/Dumped 1 job: freed 3\d MiB. B undoes this/);
    expect(pidsOf(jobs).map(isDumped)).toEqual([false, true, true]);
    screen.type('B');
    await screen.shows('Restored');
    expect(pidsOf(jobs).map(isDumped)).toEqual([false, false, true]);
    expect(await idle.ask()).toBe('whole');
    await expect.poll(() => listDescendants([screen.pid]), PATIENCE).toEqual([]);
  });

  test('a job of the batch still wakes after the screen has closed', async () => {
    const holder = await startHolder(20);
    const screen = await openScreen([holder.pid]);
    screen.type('F+1G\r');
    await screen.shows('too little');
    screen.type('y');
    await screen.shows('B undoes this');
    screen.close();
    expect(rss(holder.pid)).toBeLessThan(4 * MIB);
    expect(await holder.ask()).toBe('whole');
    await expect.poll(() => readdirSync(screen.box.store), PATIENCE).toEqual([]);
  });

  test('an amount for tagged applications pauses only those that it needs', async () => {
    const jobs = await startHolders(40, 30, 20);
    const screen = await openScreen(pidsOf(jobs));
    await expect.poll(() => screen.pids()).toHaveLength(3);
    screen.type('   dt50M\r');
    await screen.shows('Pauses only the 2 of 3');
    screen.type('y');
    await screen.shows(/Dumped 2 processes in part: freed 5\d MiB/);
    expect(pidsOf(jobs).map(isDumped)).toEqual([true, true, false]);
  });

  test.each([
    ['25M', '--as-needed', [false, true, false]],
    ['50%', '--as-needed', [false, true, true]],
    ['1G', '--as-needed', [true, true, true]],
    ['25M', '--together', [true, true, true]],
  ])('dump --free %s %s pauses %j', async (amount, flag, paused) => {
    const jobs = await startHolders(20, 40, 30);
    const reports = await sandbox().json('dump', ...pidsOf(jobs), '--free', amount, flag);
    expect(pidsOf(jobs).map(isDumped)).toEqual(paused);
    const freedMib = reports.reduce((all, { freedBytes }) => all + freedBytes, 0) / MIB;
    const wantedMib = { '25M': 25, '50%': 45, '1G': 90 }[amount];
    expect(freedMib).toBeGreaterThanOrEqual(wantedMib);
    expect(freedMib).toBeLessThan(wantedMib + 5);
  });
});
