import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { findLiveThread } from '../../src/proc/stat.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { sandbox } from '../support/dumptop.ts';
import { startFamily, uniqueName } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { compile } from '../support/programs.ts';
import { startReady } from '../support/screen.ts';

const pidsOf = (entries: Array<{ pid: number }>) => entries.map(({ pid }) => pid);

describe.skipIf(lacks('naming a program', 'gcc', 'ptrace'))("a program's name", () => {
  test('stands for its family in list, maps, dump and restore', async () => {
    const [{ json, run }, { name, pids, ask }] = [sandbox(), await startFamily()];
    expect(pidsOf(await json('list', name)).sort()).toEqual(pids.toSorted());
    expect(pidsOf(await json('dump', name))).toEqual(pids);
    const { stdout } = await run(['maps', name, '--summary', '--json']);
    expect(stdout.split('\n').map((line) => JSON.parse(line))).toMatchObject(
      pids.map((pid) => ({ pid, dumped: true })),
    );
    expect(pidsOf(await json('restore', '--name', name))).toEqual(pids);
    expect(await ask()).toBe('whole');
  });

  test('that unrelated programs have lists them, and only a restore can tell which is meant', async () => {
    const [{ json, run }, a] = [sandbox(), await startFamily()];
    const b = await startFamily({ name: a.name });
    const { exitCode, stderr } = await run(['dump', a.name]);
    expect(exitCode).toBe(2);
    for (const part of [`2 unrelated programs are named ${a.name}`, `${a.pid} (`, `${b.pid} (`]) {
      expect(stderr).toContain(part);
    }
    expect((await json('images')).filter(({ name }) => name === a.name)).toEqual([]);
    await json('dump', '--tree', b.pid);
    expect(pidsOf(await json('restore', a.name))).toEqual(b.pids);
    expect([await a.ask(), await b.ask()]).toEqual(['whole', 'whole']);
  });

  test('counts in full, though the kernel keeps only its start', async () => {
    const [{ json, run, folder }, name] = [sandbox(), `${uniqueName()}-with-a-long-name`];
    copyFileSync(compile('holder'), join(folder, name));
    const { pid } = await startReady(join(folder, name), '1');
    expect(pidsOf(await json('list', name))).toEqual([pid]);
    expect(await run(['list', `${name}2`])).toMatchObject({ exitCode: 3 });
  });

  test('takes in the members that start and end meanwhile', async () => {
    const [{ json }, { name, pid, ask }] = [sandbox(), await startFamily({ children: -3, own: 1 })];
    for (let round = 0; round < 3; round++) {
      const dumped = pidsOf(await json('dump', name));
      const alive = [pid, ...listDescendants([pid])].filter((one) => findLiveThread(one) !== undefined);
      expect(dumped.toSorted()).toEqual(alive.sort());
      expect(await json('restore', name)).toHaveLength(dumped.length);
      expect(await ask()).toBe('whole');
    }
  });
});

test.each([
  ['there is no program named', `dump ${uniqueName()}`, 3],
  ['there is no process in a unit', `restore --unit ${uniqueName()}`, 3],
  ['there is no process in a container', `maps --container ${uniqueName()}`, 3],
  ['there is no process in a cgroup', `list --cgroup /${uniqueName()}`, 3],
  ['expected PIDs, or one name', `dump 4194304 ${uniqueName()}`, 2],
  ['expected PIDs, or one name', `dump ${uniqueName()} --unit ${uniqueName()}`, 2],
  ['must not be empty', 'list --cgroup=', 2],
])('a wrong name says: %s', async (cause, line, exitCode) => {
  expect(await sandbox().run(line.split(' '))).toMatchObject({ exitCode, stderr: expect.stringContaining(cause) });
});
