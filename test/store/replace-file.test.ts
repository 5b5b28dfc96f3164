import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { replaceFile } from '../../src/store/replace-file.ts';
import { scratchFolder } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';

async function prepare(script: string) {
  const folder = scratchFolder();
  await execa('sh', ['-ec', `mkdir -p config dotfiles/deep; ${script}`], { cwd: folder });
  return (name: string) => join(folder, name);
}

test.each([
  ['a relative link', 'echo old > dotfiles/f; ln -s ../dotfiles/f config/f'],
  ['an absolute link', 'echo old > dotfiles/f; ln -s "$PWD/dotfiles/f" config/f'],
  ['a link to a file that is not there yet', 'ln -s ../dotfiles/f config/f'],
  ['a link to a link', 'echo old > dotfiles/f; ln -s f dotfiles/g; ln -s ../dotfiles/g config/f'],
  ['a link in a linked folder', 'rmdir config; ln -s dotfiles/deep config; ln -s ../f config/f'],
  ['a hard link', 'echo old > dotfiles/f; ln dotfiles/f config/f'],
])('%s into dotfiles is kept', async (_, script) => {
  const at = await prepare(script);
  const { ino } = fs.lstatSync(at('config/f'));
  replaceFile(at('config/f'), 'new');
  expect([fs.lstatSync(at('config/f')).ino, fs.readFileSync(at('dotfiles/f'), 'utf8')]).toEqual([ino, 'new']);
  expect(fs.readdirSync(at('dotfiles')).filter((name) => name.endsWith('.new'))).toEqual([]);
});

test('a file keeps its mode, and a new one is private', async () => {
  const at = await prepare('touch config/f; chmod 644 config/f');
  for (const name of ['config/f', 'config/g']) replaceFile(at(name), 'new');
  expect(['config/f', 'config/g'].map((name) => fs.statSync(at(name)).mode & 0o777)).toEqual([0o644, 0o600]);
});

test.each([
  ['anything but a file', 'mkfifo dotfiles/f; ln -s ../dotfiles/f config/f', /not a regular file/],
  ['itself', 'ln -s f config/f', /too many levels/],
])('a link to %s is refused', async (_, script, cause) => {
  const at = await prepare(script);
  expect(() => replaceFile(at('config/f'), 'new')).toThrow(cause);
  expect(fs.lstatSync(at('config/f')).isSymbolicLink()).toBe(true);
});

test.skipIf(lacks("another user's link", 'root'))("another user's link is replaced, not followed", async () => {
  const at = await prepare('printf old > dotfiles/f; ln -s ../dotfiles/f config/f; chown -h 65534 config/f');
  replaceFile(at('config/f'), 'new');
  expect(['config/f', 'dotfiles/f'].map((name) => fs.readFileSync(at(name), 'utf8'))).toEqual(['new', 'old']);
});
