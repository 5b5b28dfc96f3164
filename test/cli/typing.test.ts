// Flags as people type them, and settings as dumptop repeats them.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseDuration, spellDuration } from '../../src/text/durations.ts';
import { parseSize, spellBytes } from '../../src/text/sizes.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, startHolder } from '../support/programs.ts';
import { startWatcher } from '../watch/support.ts';

test('a setting is spelled so that it reads back the same', () => {
  const spell = fc.property(fc.nat(), fc.constantFrom(1, 1000, 1024, 60_000, MIB), (number, unit) => {
    expect(parseSize(spellBytes(number * unit))).toBe(number * unit);
    expect(parseDuration(spellDuration(number * unit))).toBe(number * unit);
  });
  fc.assert(spell, { seed: 19 });
  expect(['1.25G', '1234M', '12G'].map((text) => spellBytes(parseSize(text)))).toEqual([
    '1.25 GiB',
    '1234 MiB',
    '12 GiB',
  ]);
});

describe.skipIf(lacks('typed flags', 'gcc', 'ptrace'))('what people type', () => {
  test('watch takes several PIDs and units after a space, and repeats its settings exactly', async () => {
    const [a, b] = [await startHolder(1), await startHolder(1)];
    const flags = '-n --max-pressure 0.4 --idle-for 100 --stopped-for=95 min --budget 1234 MiB'.split(' ');
    const { events } = await startWatcher(sandbox(), '-p', a.pid, b.pid, ...flags);
    expect(events[0].message).toBe(
      `Watching PID ${a.pid}, ${b.pid}: keeping 10% available, keeping them under 1234 MiB, ` +
        'keeping memory pressure under 0.4%, dumping those stopped for 95 min, dumping those idle for 100 s',
    );
  });

  test('--free takes a unit after a space, and warns of a small number without one', async () => {
    const [{ run, json }, holder] = [sandbox(), await startHolder(64)];
    expect(await run(['dump', holder.pid, '--free', 30])).toMatchObject({
      exitCode: 0,
      stderr: expect.stringMatching(/--free 30 is taken as bytes.* 30% .* 30M /),
    });
    const [{ freedBytes }] = await json('dump', holder.pid, '--free', 20, 'MiB');
    expect(Math.round(freedBytes / MIB / 10)).toBe(2);
    await json('restore', holder.pid);
    expect(await holder.ask()).toBe('whole');
  });

  test.each([
    ['watch -n --match nothing-at-all --idle-for 5 minutes', 'minutes'],
    ['dump 4194304 --free 3 gigs', 'gigs'],
    ['images --json everything', 'everything'],
    ['inspect a.dump b.dump', 'b.dump'],
  ])('%s names the stray word', async (line, word) => {
    expect(await sandbox().run(line.split(' '))).toMatchObject({
      exitCode: 2,
      stderr: expect.stringMatching(`too many arguments: .* ${word}\\.`),
    });
  });

  test('run passes its words on as they are', async () => {
    expect(await sandbox().run(['run', 'echo', '--free', 3, 'G'])).toMatchObject({ stdout: '--free 3 G' });
  });
});
