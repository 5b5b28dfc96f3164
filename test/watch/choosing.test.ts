// What a watcher makes of command lines that are huge, or that it can't read.
import { expect, test, vi } from 'vitest';
import { readStrings } from '../../src/proc/locked-files.ts';
import { readStat, type Stat } from '../../src/proc/stat.ts';
import { findTarget } from '../../src/proc/target.ts';
import { matchWithin } from '../../src/text/matching.ts';
import { parsePattern } from '../../src/text/patterns.ts';
import { PatternJudge } from '../../src/watch/pattern-judge.ts';
import { choose } from '../../src/watch/selection.ts';
import type { Settings } from '../../src/watch/settings.ts';
import { Tracker } from '../../src/watch/tracker.ts';
import { start } from '../support/programs.ts';

vi.mock('../../src/proc/locked-files.ts', { spy: true });
// The test's own children would be spared as the watcher's.
vi.mock('../../src/proc/stat.ts', async (original) => ({ ...(await original()), isInFamilyOf: () => false }));

test('a plain word is found in the longest command line', async () => {
  const line = `${'0'.repeat(6 * 2 ** 20)} postgres`;
  await expect.poll(() => matchWithin(parsePattern('postgres'), line, 250)).toBe(true);
});

test('a process is not judged by its name alone when the read of its command line was given up', () => {
  const { pid } = start('sleep', ['600']);
  const selection = { avoid: [parsePattern('600')], rules: [] };
  vi.mocked(readStrings).mockReturnValueOnce(undefined);
  expect(choose(readStat(pid) as Stat, selection, new PatternJudge(() => {}))).toBe('later');
});

test('chosen processes take turns at being judged again', () => {
  const processes = Array.from({ length: 12 }, () => findTarget(start('sleep', ['600']).pid));
  const selection = { processes, match: [parsePattern('.')], rules: [{ title: 'all', choosers: [] }] };
  const judge = new PatternJudge(() => {});
  const judged = vi.spyOn(judge, 'matches').mockImplementation(() => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40);
    return true;
  });
  const settings = { selection, policy: { isNarrowed: true, minSizeBytes: 0 }, limits: {}, storage: {} };
  const tracker = new Tracker(settings as unknown as Settings, () => {}, judge);
  tracker.update(performance.now(), Number.POSITIVE_INFINITY);
  expect(judged).toHaveBeenCalledTimes(processes.length);

  judged.mockClear();
  const later = performance.now() + 120_000;
  tracker.update(later);
  expect(judged.mock.calls.length).toBeLessThanOrEqual(3);
  for (const _ of processes) tracker.update(later);
  expect(judged).toHaveBeenCalledTimes(processes.length);
});

test('a process that a rule may spare does not fall to the next, when the match is cut off', () => {
  const { pid } = start('sleep', ['600']);
  const judge = new PatternJudge(() => {});
  const never = { title: 'never', isNever: true, choosers: [{ match: [parsePattern('slow')] }] };
  const selection = { rules: [never, { title: 'all', choosers: [] }] };
  expect(choose(readStat(pid) as Stat, selection, judge)).toMatchObject({ rule: { title: 'all' } });
  vi.spyOn(judge, 'matches').mockReturnValue('cut off');
  expect(choose(readStat(pid) as Stat, selection, judge)).toMatchObject({ rule: undefined });
});
