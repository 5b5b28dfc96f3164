// Someone upgrades from the second or third release while processes are dumped in the ways that the second brought.
import { describe, expect, test } from 'vitest';
import { LIMIT_MS } from '../safety/bench.ts';
import { sandbox } from '../support/dumptop.ts';
import { startFamily } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { MIB, rss, startHolder } from '../support/programs.ts';
import { buildRelease, SECOND, THIRD } from './build.ts';

async function openBox(release: string) {
  const box = sandbox();
  const { command } = await buildRelease(release);
  const released = async (line: string) => {
    const { exitCode, stderr, stdout } = await box.shell(`${command} ${line} --json`);
    expect({ exitCode, stderr }).toEqual({ exitCode: 0, stderr: '' });
    return JSON.parse(stdout);
  };
  const stateOf = async (pid: number) => (await box.json('images')).find((image) => image.pid === pid);
  return { ...box, released, stateOf };
}

const RELEASES = [
  { name: 'second', release: SECOND },
  { name: 'third', release: THIRD },
];

describe.skipIf(lacks('the release', 'git', 'gcc', 'ptrace')).each(RELEASES)(
  "after the $name release, today's dumptop",
  { timeout: LIMIT_MS },
  ({ release }) => {
    test('restores a partial dump by it, and adds to one', async () => {
      const { released, json, stateOf } = await openBox(release);
      const { pid, ask } = await startHolder(16);
      await released(`dump ${pid} --free 4M`);
      expect((await stateOf(pid)).remainingBytes).toBeGreaterThan(8 * MIB);
      await json('restore', pid);
      expect(await ask()).toBe('whole');

      await released(`dump ${pid} --free 4M --compress zstd`);
      await released(`dump ${pid} --free 4M`);
      await json('dump', pid);
      expect(rss(pid)).toBeLessThan(MIB);
      await json('restore', pid);
      expect([await ask(), await stateOf(pid)]).toEqual(['whole', undefined]);
    });

    test('restores a family whose shared memory it took', async () => {
      const { released, json, stateOf } = await openBox(release);
      const { pid, pids, ask } = await startFamily({ shared: 8 });
      await released(`dump ${pid} --tree`);
      const inspect = async (member: number) => json('inspect', (await stateOf(member)).path);
      expect((await Promise.all(pids.map(inspect))).map(({ version }) => version).sort()).toEqual([1, 1, 2]);
      await json('images', '--prune');
      await json('restore', pid, '--tree');
      expect([await ask(), await stateOf(pid)]).toEqual(['whole', undefined]);
    });

    test('takes shared memory that its prune keeps, and that its restore leaves alone', async () => {
      const { released, json, shell, stateOf } = await openBox(release);
      const { pid, pids, ask } = await startFamily({ shared: 8 });
      await json('dump', pid, '--tree');
      await released('images --prune');
      const { command } = await buildRelease(release);
      expect((await shell(`${command} restore ${pids[1]}`)).stderr).toMatch(/still dumped/);
      await json('restore', pid, '--tree');
      expect([await ask(), await stateOf(pid)]).toEqual(['whole', undefined]);
    });
  },
);
