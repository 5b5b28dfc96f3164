// What `list` and `maps` say that the machine would gain.
import { rmSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sum } from '../../../src/text/figures.ts';
import { sandbox } from '../../support/dumptop.ts';
import { startFamily, uniqueName } from '../../support/family.ts';
import { lacks } from '../../support/needs.ts';
import { MIB } from '../../support/programs.ts';

const mibOf = (entries, figure: string) => Math.round(sum(entries, (entry) => entry[figure]) / MIB);

async function readMaps(...args: Array<string | number>) {
  const { stdout } = await sandbox().run(['maps', ...args, '--summary', '--json']);
  return stdout.split('\n').map((line) => JSON.parse(line));
}

describe.skipIf(lacks('what a dump gains', 'gcc', 'ptrace'))('what a dump gains', () => {
  test('counts pages shared since fork once, with the reason and the cost of taking them', async () => {
    const [{ run }, { name, pid }] = [sandbox(), await startFamily({ children: 3, own: 2, forked: 40 })];
    const all = await readMaps(name);
    expect(['gainBytes', 'keptBytes', 'forkedCopyBytes'].map((figure) => mibOf(all, figure))).toEqual([8, 40, 160]);
    expect(mibOf(await readMaps(name, '--include-shared'), 'gainBytes')).toBe(48);
    expect(mibOf(await readMaps(pid, '--include-shared'), 'gainBytes')).toBe(2);
    const advice = /40 MiB stays because they share it since fork\. --include-shared .* 160 MiB in all/;
    expect((await run(['maps', name, '--summary'])).stdout).toMatch(advice);
    expect((await run(['dump', name])).stderr).toMatch(advice);
  });

  test('is what they shared, once, when that is taken too', async () => {
    const [{ json }, { name }] = [sandbox(), await startFamily({ children: 3, own: 2, forked: 40 })];
    expect(mibOf(await json('dump', name, '--include-shared'), 'freedBytes')).toBe(48);
  });

  test('counts shared memory once if all its holders go, and else names the others', async () => {
    const [{ json }, { name, pids }] = [sandbox(), await startFamily({ own: 4, forked: 8, shared: 32 })];
    expect(mibOf(await json('list', name), 'freeableBytes')).toBe(44);
    expect(mibOf(await json('list', pids[0]), 'freeableBytes')).toBe(4);
    expect(mibOf(await readMaps('--tree', pids[0]), 'gainBytes')).toBe(44);
    const { areas, sharedMemory } = await json('maps', pids[0]);
    const otherHolders = pids.slice(1).map((pid) => ({ pid, name }));
    expect(sharedMemory).toMatchObject([{ bytes: 32 * MIB, reason: 'other-holders', otherHolders }]);
    expect(areas.filter(({ sharing }) => sharing?.includes(`${pids[1]} (${name})`))).toMatchObject([
      { verdict: 'skip' },
    ]);
  });

  test("counts one process's shared memory, and what has a name only on request", async () => {
    const [{ json, run }, file] = [sandbox(), `/dev/shm/${uniqueName()}`];
    onTestFinished(() => rmSync(file));
    const nameless = await startFamily({ children: 0, shared: 16 });
    const named = await startFamily({ children: 0, shared: 16, file });
    expect(mibOf(await json('list', nameless.pid), 'freeableBytes')).toBe(20);
    expect(mibOf(await json('list', named.pid), 'freeableBytes')).toBe(4);
    expect((await run(['maps', named.pid])).stdout).toMatch(/16 MiB of shared memory \(.*stays: .*--include-named/);
    expect(mibOf(await readMaps(named.pid, '--include-named'), 'gainBytes')).toBe(20);
  });
});
