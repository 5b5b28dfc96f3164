// The flags from top and htop, in `list` and on the screen.
import { chmodSync, copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks, USER } from '../support/needs.ts';
import { compile, start, startHolder } from '../support/programs.ts';
import { openScreen, startReady } from '../support/screen.ts';

/** A small parent of a large child, and a process between the two in size. */
async function startThree() {
  const box = sandbox();
  const program = join(box.folder, 'Big');
  copyFileSync(compile('holder'), program);
  const parent = (await startReady('sh', '-c', '"$0" 32; :', program)).pid;
  const [child] = listDescendants([parent]);
  const other = (await startHolder(16)).pid;
  return { box, parent, child, other, all: [parent, child, other] };
}

const pidsOf = (entries: Array<{ pid: number }>) => entries.map(({ pid }) => pid);

describe.skipIf(lacks('the flags of top', 'gcc', 'tmux'))('the flags of top', () => {
  test('narrow and sort a list, and make it a tree', async () => {
    const { box, parent, child, other, all } = await startThree();
    const list = async (...flags: string[]) => pidsOf(await box.json('list', ...all, ...flags));
    expect(await list('-u', '61001', '-u', USER, '-s', 'M_RESIDENT')).toEqual([child, other, parent]);
    expect(await list('-u', '61001')).toEqual([]);
    expect(await list('-s', 'PID')).toEqual(all.toSorted((a, b) => a - b));
    expect(pidsOf(await box.json('list', '-F', `${box.folder}/big`))).toEqual([child, parent]);
    const { stdout } = await box.run(['-tbn1', '-p', all.join()], { env: { LC_ALL: 'C' } });
    expect(stdout).toMatch(RegExp(`RSS +TOTAL .*\n *${parent} .* 3\\dM .*\n *${child} .* \`- /.*\n *${other} .*$`));
  });

  test('print several lists, which follow a family, until nobody reads', async () => {
    const box = sandbox();
    copyFileSync('/bin/sh', join(box.folder, `sh${process.pid}`));
    const shell = start(join(box.folder, `sh${process.pid}`));
    const words = [DUMPTOP, 'list', `sh${process.pid}`, '-b', '-d', '0.05', '--json'];
    const lists = start(process.execPath, words, { env: { ...process.env, ...box.env } });
    const next = async () => pidsOf(JSON.parse(await lists.nextLine()));
    expect(await next()).toEqual([shell.pid]);
    const child = Number(await shell.ask('sleep 1000 & echo $!'));
    await expect.poll(next, { interval: 1 }).toContain(child);
    const { stdout } = await box.run(['-b', '-n', 3, '-d', 0.05, '-p', child]);
    expect(stdout).toMatch(/^( *PID .*\n.* sleep 1000(\n\n|$)){3}$/);
    expect(await box.shell(`dumptop -b -d 0.05 -p ${child} | head -1`)).toMatchObject({ exitCode: 0, stderr: '' });
  });

  test('set up the screen, and are not remembered', async () => {
    const { box, parent, child, other, all } = await startThree();
    const screen = await openScreen(all, { box, args: ['-t', '-s', '%CPU', '-F', 'big', '-u', USER, '-u', '61001'] });
    await screen.shows(RegExp(`TOTAL.*%CPU▼[\\s\\S]*└─ .*Big[\\s\\S]*filter big · user ${USER}, 61001`));
    expect(screen.pids()).toEqual([parent, child]);
    await screen.escape('filter big');
    expect(screen.pids()).toContain(other);
    screen.press('p');
    const saved = () => JSON.parse(readFileSync(join(box.folder, 'config/dumptop/screen.json'), 'utf8'));
    await expect.poll(saved).toMatchObject({ showsPaths: true, isTree: false, sortBy: 'rss' });
  });

  test.skipIf(lacks('made-up cgroups', 'root'))('a column names the container or the unit', async () => {
    const box = sandbox();
    chmodSync(box.folder, 0o755);
    const paths = ['/system.slice/db.service', `/docker/${'c0ffee'.padEnd(64, '0')}`, '/user.slice/session-3.scope'];
    const pids = paths.map(() => start('sleep', ['1000']).pid);
    for (const [at, path] of paths.entries()) writeFileSync(join(box.folder, `${pids[at]}`), `0::${path}\n`);
    const mounts = pids.map((pid) => `mount --bind ${box.folder}/${pid} /proc/${pid}/cgroup`);
    const prefix = ['unshare', '--mount', 'sh', '-ec', `${mounts.join('; ')}; exec "$@"`, 'sh'];
    const words = [...prefix.slice(1), process.execPath, DUMPTOP, 'list', pids.join()];
    const list = async (...flags: string[]) => (await execa(prefix[0], [...words, ...flags], { env: box.env })).stdout;
    expect(JSON.parse(await list('-s', 'unit', '--json'))).toMatchObject([
      { pid: pids[1], unit: null, container: 'c0ffee000000' },
      { pid: pids[0], unit: 'db.service', container: null },
      { pid: pids[2], unit: null, container: null },
    ]);
    expect(await list()).toMatch(/UNIT +STATE[\s\S]* db\.service +S +sleep/);
    const screen = await openScreen(pids, { box, prefix });
    await screen.shows(/UNIT +STATE[\s\S]* c0ffee000000 S +sleep/);
    expect(screen.row(pids[0])).toMatch(/ db +S +sleep/);
  });
});
