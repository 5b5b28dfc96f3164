// The guides that need only the quick tier. test/watch/slurm.test.ts and idle-servers.test.ts replay the others.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { openTerminal } from '../support/screen.ts';
import { align, openShell, readGuide } from './replay.ts';

const listImages = (store: string) => readdirSync(store).filter((name) => name.endsWith('.dump'));

describe.skipIf(lacks('the guides', 'python3', 'tmux', 'ptrace'))('goes as shown:', () => {
  test('walk-through', async () => {
    const box = sandbox();
    const { run, replay, PATH } = openShell(box);
    const keys = [...readGuide('walk-through').matchAll(/^\| `(.)` .*\| `(.*)` +\|$/gm)];
    const pressed: string[] = [];
    await replay('walk-through', async (language, command) => {
      if (language !== 'sh') return;
      const JOB = (await run('echo "$JOB"')).output;
      const screen = openTerminal(['sh', '-c', `${command}\necho "ended with $?"`], { box, env: { JOB, PATH } });
      await screen.shows('job.py');
      for (const [, key, says] of keys) {
        screen.press(key);
        await screen.shows(says.replace(/\d{5}/, JOB));
        pressed.push(key);
      }
      screen.press('q');
      await screen.shows('ended with 0');
    });
    expect(pressed).toEqual(['d', 'y', 'r']);
    expect(listImages(box.store)).toEqual([]);
  });

  test.each(['make-room', 'share-a-machine', 'restore-refused'])('%s', async (name) => {
    const box = sandbox();
    const { run, replay } = openShell(box);
    await replay(name);
    expect((await run('cat job.log')).output).toBe('ready\nintact: True');
    expect(listImages(box.store)).toEqual([]);
  });
});

test('a replay lets times and PIDs differ, but not words, sizes or which process is meant', () => {
  const shown = 'Dumped 11111 after 2 s: freed 300 MiB, left 16K';
  const pids = new Map<string, string>();
  const passes = (real: string) => align(real, shown, pids) === shown;
  expect(passes('Dumped 74 after 13 s: freed 309 MiB, left 40K')).toBe(true);
  expect(passes('Dumped 74 after 2 s: freed 300 MiB, left 16K\n9 a: (no record)\n    Command: a')).toBe(true);
  expect(passes('Dumped 75 after 2 s: freed 300 MiB, left 16K')).toBe(false);
  expect(passes('Dumped 74 after 2 s: freed 200 MiB, left 16K')).toBe(false);
  expect(passes('Dumped 74 after 2 s: freed 300 MiB, left 2M')).toBe(false);
  expect(passes('Dumped 74 after 2 s: freed 0, left 16K')).toBe(false);
  expect(passes('Kept 74 after 2 s: freed 300 MiB, left 16K')).toBe(false);
});

test('the messages that the guide to refusals quotes are in the source', () => {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' });
  const source = files.flatMap((file) => (file.endsWith('.ts') ? readFileSync(join(ROOT, 'src', file), 'utf8') : []));
  const cells = readGuide('restore-refused').match(/^\| `[^|]*/gm) ?? [];
  const phrases = cells.flatMap((cell) => [...cell.matchAll(/`(.*?)`/g)].flatMap(([, quoted]) => quoted.split('…')));
  expect(cells.length).toBeGreaterThan(5);
  expect(phrases.filter((phrase) => !source.some((text) => text.includes(phrase.trim())))).toEqual([]);
});
