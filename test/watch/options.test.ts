import { chmodSync, copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start, startHolder, state } from '../support/programs.ts';
import { startWatcher, uniqueTag } from './support.ts';

/** Stopped holders with these names, each run by its whole path and with an argument. */
async function startStopped(folder: string, names: string[], uids: number[] = []) {
  const pids = [];
  for (const [index, name] of names.entries()) {
    copyFileSync(compile('holder'), join(folder, name));
    const holder = start(`./${name}`, ['16'], { cwd: folder, argv0: `/usr/bin/${name}`, uid: uids[index] });
    expect(await holder.nextLine()).toBe('ready');
    holder.child.kill('SIGSTOP');
    pids.push(holder.pid);
  }
  return pids;
}

/** The names of those that a watcher with these options would dump. It finds them all in one look. */
async function chosen(box: ReturnType<typeof sandbox>, pids: number[], ...options: string[]) {
  await expect.poll(() => pids.map(state)).toEqual(pids.map(() => 'T'));
  const watcher = await startWatcher(box, '-p', pids.join(), '--stopped-for', '0', '--dry-run', ...options);
  await watcher.until('dump');
  await watcher.stop();
  return watcher
    .all('dump')
    .map(({ name }) => name)
    .sort();
}

describe.skipIf(lacks('the options of watch', 'gcc'))('the options of watch', () => {
  test.for([
    { options: ['--avoid', '^(init|mydb)$'], names: ['job42', 'other'] },
    { options: ['--avoid', 'job[[:digit:]]+'], names: ['mydb', 'other'] },
    { options: ['--match', '^mydb$', '--match', '^/usr/bin/other 16$'], names: ['mydb', 'other'] },
    { options: ['--avoid', '(y)\\1', '--avoid', '(o)ther.*|(4)2\\2|^mydb$'], names: ['job42'] },
  ])('$options chooses $names', async ({ options, names }) => {
    const box = sandbox();
    expect(await chosen(box, await startStopped(box.folder, ['mydb', 'job42', 'other']), ...options)).toEqual(names);
  });

  test.skipIf(lacks('several users', 'root'))('users add up', async () => {
    const box = sandbox();
    chmodSync(box.folder, 0o755);
    const pids = await startStopped(box.folder, ['alice', 'bob', 'carol'], [61_001, 61_002, 61_003]);
    expect(await chosen(box, pids, '-u', '61001', '-u', '61002')).toEqual(['alice', 'bob']);
    expect(await chosen(box, pids, '-u', '61003,61001')).toEqual(['alice', 'carol']);
    expect(await chosen(box, pids, '--avoid-user', '61001', '--avoid-user', 'root,61003')).toEqual(['bob']);
    expect(await chosen(box, pids, '--avoid-user', '61001', '--prefer-user', '61001')).toEqual(['bob', 'carol']);
  });

  test.skipIf(lacks('several users', 'root'))("a preferred user's job goes before a larger one", async () => {
    const [box, large] = [sandbox(), await startHolder(48)];
    chmodSync(box.folder, 0o755);
    copyFileSync(compile('holder'), join(box.folder, 'small'));
    const small = start('./small', ['32'], { cwd: box.folder, uid: 61_001 });
    expect(await small.nextLine()).toBe('ready');
    const firstToGo = async (...options: string[]) => {
      const watcher = await startWatcher(box, '-p', `${large.pid},${small.pid}`, '--budget', '70M', '-n', ...options);
      return (await watcher.until('dump')).pid;
    };
    expect([await firstToGo(), await firstToGo('--prefer-user', '61001')]).toEqual([large.pid, small.pid]);
  });

  test.for(['--user', '--avoid-user', '--prefer-user'])('%s refuses a user who is not there', async (option) => {
    const result = await sandbox().run(['watch', '-n', '--match', uniqueTag(), option, 'no-such-user']);
    expect(result).toMatchObject({ exitCode: 3, stderr: 'dumptop: there is no user "no-such-user".' });
  });

  test.for([
    ['--min-available', '5', /5% .* 5M /],
    ['--min-available', '500000', /500000K .* 500000M /],
    ['--budget', '2.5', /2\.5% .* 2\.5M /],
    ['--min-size', '200', /200M .* 200B /],
  ] as const)('%s %s is refused for want of a unit', async ([option, value, spellings]) => {
    const { exitCode, stderr } = await sandbox().run(['watch', '-p', 2 ** 22, option, value]);
    expect({ exitCode, stderr }).toEqual({ exitCode: 2, stderr: expect.stringMatching(spellings) });
  });

  test('0, and a number that can be meant as bytes, need none', async () => {
    const box = sandbox();
    const sizes = ['--min-available', '0', '--budget', '1073741824', '--min-size', '5B'];
    expect(await chosen(box, await startStopped(box.folder, ['job']), ...sizes)).toEqual(['job']);
  });
});
