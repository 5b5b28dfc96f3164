import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start } from '../support/programs.ts';
import { isDumped, startWatcher } from './support.ts';

const WAIT_MS = 12_000;
const SLEEPS = ['poll', 'nanosleep', 'sleep-for', 'sleep-until', 'futex-for', 'futex-until'];

/** Resolves once they are all waiting. `lateness` resolves when they have all gone on. */
async function startWaiters(calls: string[], ms = WAIT_MS) {
  const waiters = calls.map((call) => start(compile('waiter'), [call, `${ms}`]));
  for (const waiter of waiters) expect(await waiter.nextLine()).toBe('ready');
  const answers = waiters.map((waiter) => waiter.ask());
  const lateness = Promise.all(answers).then((lines) => lines.map((line, at) => [calls[at], Number(line)] as const));
  return { pids: waiters.map(({ pid }) => pid), lateness };
}

function expectOnTime(lateness: ReadonlyArray<readonly [string, number]>, slackMs = 1500) {
  expect(lateness.filter(([, ms]) => !(ms > -50 && ms < slackMs))).toEqual([]);
}

describe.skipIf(lacks('deadlines', 'gcc', 'ptrace'))('under watch --idle-for, a long wait', () => {
  test('ends on time after a dump, in each call that keeps its deadline', async () => {
    const { pids, lateness } = await startWaiters([...SLEEPS, 'select', 'pselect', 'ppoll', 'timerfd'], 16_000);
    const watcher = await startWatcher(sandbox(), '-p', pids.join(), '--idle-for', '1s');
    expectOnTime(await lateness);
    expect(pids.map((pid) => watcher.all('restore', pid)[0]?.cause)).toEqual(pids.map(() => 'deadline'));
  });

  test('is left alone where a restore would start it again, and ended by its signal where it has one', async () => {
    const alone = await startWaiters(['epoll_wait', 'sigtimedwait', 'recv'], 8000);
    const signalled = await startWaiters(['alarm', 'timer_create'], 8000);
    const pids = [...alone.pids, ...signalled.pids];
    const watcher = await startWatcher(sandbox(), '-p', pids.join(), '--idle-for', '1s');
    expectOnTime(await alone.lateness);
    expect(alone.pids.flatMap((pid) => watcher.all('dump', pid))).toEqual([]);
    expect(watcher.all('warning').map(({ message }) => message)).toContainEqual(
      expect.stringMatching(/is idle, but is left alone: .* epoll_wait start again/),
    );
    expectOnTime(await signalled.lateness, 3000);
    expect(signalled.pids.map((pid) => watcher.all('restore', pid)[0]?.cause)).toEqual(['signal', 'signal']);
    // With nothing more to wait for, they go.
    for (const pid of alone.pids) await watcher.until('dumped', pid);
  });

  test('ends on time although it began, and was interrupted, before the watcher', async () => {
    const { pids, lateness } = await startWaiters(SLEEPS);
    await sleep(2500);
    for (const pid of pids) process.kill(pid, 'SIGSTOP');
    await sleep(100);
    for (const pid of pids) process.kill(pid, 'SIGCONT');
    await startWatcher(sandbox(), '-p', pids.join(), '--idle-for', '1s');
    expectOnTime(await lateness);
  });

  test('ends on time under the next watcher, after a crash', async () => {
    const [box, { pids, lateness }] = [sandbox(), await startWaiters(['poll'])];
    const crashed = await startWatcher(box, '-p', pids[0], '--idle-for', '1s');
    await crashed.until('dumped');
    await crashed.stop('SIGKILL');
    const watcher = await startWatcher(box, '-p', pids[0], '--idle-for', '1s');
    await watcher.until('adopted');
    expect(isDumped(pids[0])).toBe(true);
    expectOnTime(await lateness);
  });

  test("is not the tick of a server's housekeeping timer", async () => {
    const script = `globalThis.kept = Buffer.alloc(2 ** 24, 1); setInterval(() => {}, 1000);
      require('net').createServer().listen(0, '127.0.0.1', () => console.log('ready'))`;
    const server = start(process.execPath, ['-e', script]);
    await server.nextLine();
    const watcher = await startWatcher(sandbox(), '-p', server.pid, '--idle-for', '2s');
    await watcher.until('dumped');
    await sleep(2000);
    expect(watcher.all('restore')).toEqual([]);
  });
});
