// The engine's own guards, in a process that acts for a caller.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { findRoute } from '../../src/engine/freezer/route.ts';
import { ProcessMemory } from '../../src/engine/memory.ts';
import { actFor } from '../../src/proc/caller.ts';
import { readV2Folders } from '../../src/proc/freezer.ts';
import { sandbox } from '../support/dumptop.ts';
import { start } from '../support/programs.ts';

vi.mock('../../src/proc/freezer.ts', { spy: true });
actFor({ uid: process.getuid(), gid: process.getgid(), pid: process.pid, capabilities: '0' });

test('reaches no memory of the program that has replaced the one that was held', async () => {
  const job = start('sh', ['-c', 'echo ready; read line; exec cat']);
  await job.nextLine();
  using memory = new ProcessMemory(job.pid, 'r+');
  expect(await job.ask('\nreplaced')).toBe('replaced');
  const [, stack] = /^(\w+)-.*\[stack\]$/m.exec(readFileSync(`/proc/${job.pid}/maps`, 'utf8'));
  const address = Number.parseInt(stack, 16);
  const [runs, page] = [[{ address, pages: 1 }], Buffer.allocUnsafeSlow(4096)];
  await expect.soft(memory.readRuns(runs, page)).rejects.toThrow('it has ended');
  await expect.soft(memory.writeRuns(runs, [page])).rejects.toThrow('it has ended');
  expect(() => memory.write(address, page)).toThrow('it has ended');
});

test('finds no way out of a frozen cgroup, whenever that was frozen', () => {
  const { folder } = sandbox();
  const home = join(folder, 'frozen');
  mkdirSync(home);
  writeFileSync(join(home, 'cgroup.freeze'), '1\n');
  writeFileSync(join(home, 'cgroup.type'), 'domain\n');
  for (const one of [home, folder]) writeFileSync(join(one, 'cgroup.procs'), '');
  vi.mocked(readV2Folders).mockReturnValue([home, folder]);
  expect(() => findRoute(process.pid)).toThrow('the service moves no process');
});
