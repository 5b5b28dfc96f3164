// The service, its child or the client ends at each step of a request in turn, and the job comes back.
// test/safety kills the same dump and restore at their system calls.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isDumped } from '../../src/engine/state.ts';
import { findLiveThread } from '../../src/proc/stat.ts';
import { lacks } from '../support/needs.ts';
import { PROGRAMS, state } from '../support/programs.ts';
import { sharedServer } from './server.ts';

const STEPS = [
  ...['start', 'holding', 'writing', 'syncing', 'freeing', 'report'].map((step) => ['dump', step]),
  ...['start', 'reading', 'resuming'].map((step) => ['restore', step]),
];

/** Each with what must never be left, as the request and the job's state. */
const FAULTS = [
  { fault: 'the service is killed', service: 'SIGKILL', never: ['dump running', 'restore dumped'] },
  { fault: 'the service is told to stop', service: 'SIGTERM', never: ['restore dumped'] },
  { fault: 'systemd kills the whole unit', service: 'SIGKILL', child: 'SIGKILL', never: [] },
  { fault: 'the client hangs up', client: (socket) => socket.destroy(), never: ['restore dumped'] },
  { fault: 'the client cancels', client: (socket) => socket.write('\n'), never: [] },
];

const isAskedToStop = (pid: number) => /^ShdPnd:\s+0*4000$/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));

describe.skipIf(lacks('the service', 'gcc', 'root'))('no job is lost', () => {
  test.each(FAULTS)(
    'if $fault',
    async ({ service: toService, child: toChild, client, never, fault }) => {
      const { alice, serve, store, folder, env } = sharedServer();
      const stopFile = join(folder, 'stop-at');
      Object.assign(env, {
        STOP_AT: stopFile,
        NODE_OPTIONS: `--require ${JSON.stringify(join(PROGRAMS, 'stop-at-phase.cjs'))}`,
      });
      writeFileSync(stopFile, '');
      let service = await serve();
      const [job, ask] = [await alice.job('./holder', '8'), await alice.relay()];
      const request = (kind: string) => ask({ kind, pids: [job.pid] });
      const left: string[] = [];
      for (const [kind, step] of STEPS) {
        if (kind === 'restore') expect((await request('dump').result()).reports).toHaveLength(1);
        writeFileSync(stopFile, step);
        const { socket } = request(kind);
        await expect.poll(() => readFileSync(stopFile, 'utf8'), { message: `${kind} ${step}` }).toMatch(/^stopped \d+/);
        const child = Number(readFileSync(stopFile, 'utf8').split(' ')[1]);
        await expect.poll(() => state(child)).toBe('T');
        client?.(socket);
        if (toService) process.kill(service.pid, toService);
        if (toService === 'SIGKILL') await service.exited;
        else if (kind === 'dump' || fault === 'the client cancels')
          await expect.poll(() => isAskedToStop(child)).toBe(true);
        process.kill(child, toChild ?? 'SIGCONT');
        await expect.poll(() => findLiveThread(child)).toBeUndefined();
        if (toService) {
          await service.exited;
          service = await serve();
        }
        left.push(`${kind} ${isDumped(job.pid) ? 'dumped' : 'running'}`);
        if (isDumped(job.pid)) expect((await request('restore').result()).reports).toHaveLength(1);
        expect(await job.ask(), `${kind} ${step}`).toBe('whole');
      }
      expect(left.filter((one) => never.includes(one))).toEqual([]);
      if (!never.includes('dump running')) expect(left).toContain('dump running');
      await ask({ kind: 'prune' }).result();
      expect(readdirSync(store)).toEqual([]);
    },
    300_000,
  );
});
