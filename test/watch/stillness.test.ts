import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { readText } from '../../src/proc/read.ts';
import type { Process } from '../../src/processes/process.ts';
import { Sampler } from '../../src/processes/sampler.ts';
import { Stillness } from '../../src/watch/stillness.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start, state } from '../support/programs.ts';
import { PATIENCE } from './support.ts';

/** A user with no other process, and so no queued signal. */
const uid = 3_000_000 + process.pid;

/** Two dumped processes of that user. The clock of the answers hardly moves, so none comes from a routine rereading. */
async function dumpTwo({ isStopped = false } = {}) {
  const box = sandbox();
  const pids = [0, 1].map(() => start('cat', [], { uid, cwd: '/' }).pid) as [number, number];
  await expect.poll(() => pids.map(state), PATIENCE).toEqual(['S', 'S']);
  if (isStopped) for (const pid of pids) process.kill(pid, 'SIGSTOP');
  await box.json('dump', ...pids);
  const [stillness, sampler] = [new Stillness(), new Sampler(0)];
  let now = 0;
  const ask = () => {
    now += 0.001;
    return pids.map((pid) => stillness.isStill(sampler.find(pid) as Process, isStopped, now));
  };
  const markAll = () => {
    for (const pid of pids) stillness.mark(sampler.sample(pid, now) as Process, now);
    return ask();
  };
  const settle = () => expect.poll(markAll, PATIENCE).toEqual([true, true]);
  await settle();
  return { box, pids, ask, settle };
}

describe.skipIf(lacks('the stillness of dumped processes', 'root', 'python3'))(
  'a dumped process is no longer still',
  () => {
    test('once a signal is pending, whether or not its user had one queued', async () => {
      const { pids, ask, settle } = await dumpTwo();
      expect(readText(`/proc/${pids[0]}/status`)).toContain('SigQ:\t0/');
      for (const signal of ['SIGUSR1', 'SIGTERM']) {
        process.kill(pids[1], signal);
        expect(ask()).toEqual([true, false]);
        await settle();
      }
    });

    test('once a signal is pending that the kernel does not count', async () => {
      const { pids, ask, settle } = await dumpTwo();
      const [, pid] = pids;
      const python = (code: string) => execFileSync('python3', ['-c', code], { uid, cwd: '/' });
      python(`import resource; resource.prlimit(${pid}, resource.RLIMIT_SIGPENDING, (0, 0))`);
      await settle();
      python(`import ctypes; assert ctypes.CDLL(None).sigqueue(${pid}, 15, 0) == 0`);
      expect(readText(`/proc/${pid}/status`)).toContain('SigQ:\t0/');
      expect(ask()).toEqual([true, false]);
    });

    test('once it is continued, restored or killed', async () => {
      const { box, pids, ask, settle } = await dumpTwo({ isStopped: true });
      process.kill(pids[1], 'SIGCONT');
      await expect.poll(ask, PATIENCE).toEqual([true, false]);
      await settle();
      await box.json('restore', pids[1]);
      expect(ask()).toEqual([true, false]);
      process.kill(pids[0], 'SIGKILL');
      await expect.poll(ask, PATIENCE).toEqual([false, false]);
    });
  },
);
