// The names of users, and long command lines, in a list.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { findUid } from '../../src/proc/users.ts';
import { widthOf } from '../../src/text/width.ts';
import { sandbox, scratchFolder } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start } from '../support/programs.ts';

/** A PATH on which this script stands for a program. */
function pathWith(program: string, script: string) {
  const folder = scratchFolder();
  writeFileSync(join(folder, program), `#!/bin/sh\n${script}`, { mode: 0o755 });
  return `${folder}:${process.env.PATH}`;
}

test('a filter finds a word at the end of a long command line', async () => {
  const { pid } = start('sleep', ['600'], { argv0: `${'x'.repeat(7000)} Needle` });
  const { json } = sandbox();
  expect(await json('list', '-p', pid, '-F', 'needle')).toMatchObject([{ pid }]);
  expect(await json('list', '-p', pid, '-F', 'thread')).toEqual([]);
});

test('a name that is all digits comes before the uid', () => {
  vi.stubEnv('PATH', pathWith('id', '[ "$3" = 1234 ] && echo 70001'));
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(['1234', '1235'].map(findUid)).toEqual([70001, 1235]);
});

describe.skipIf(lacks('processes of other users', 'root'))('with a directory of users', () => {
  const startAs = (uids: number[]) => uids.map((uid) => start('sleep', ['600'], { uid, cwd: '/' }).pid).join();

  test('only the user whose lookup is slow shows as a number', async () => {
    // Like the real one, it prints nothing until it has all the answers.
    const script = 'shift; case "$*" in *70002*) exec sleep 60;; esac; for u; do echo "user$u:x:$u:0:::"; done';
    const args = ['list', '--json', '-s', 'pid', '-p', startAs([70001, 70002, 70003])];
    const { stdout } = await sandbox().run(args, { env: { PATH: pathWith('getent', script) } });
    const users = JSON.parse(String(stdout)).map(({ user }: { user: string }) => user);
    expect(users.sort()).toEqual(['70002', 'user70001', 'user70003']);
  });

  test('a name in double-width letters keeps the columns in line', async () => {
    const PATH = pathWith('getent', 'echo 山田太郎:x:70001:0:::');
    const { stdout } = await sandbox().run(['list', '-p', startAs([0, 70001])], { env: { PATH } });
    const starts = String(stdout)
      .split('\n')
      .map((line) => widthOf(line.replace(/COMMAND|sleep 600/, '')));
    expect(stdout).toContain('山田太郎');
    expect(starts).toEqual([starts[0], starts[0], starts[0]]);
  });
});
