import { expect, test } from 'vitest';
import { Job } from '../../../src/watch/policy/job.ts';
import { explain, outlineRule } from '../../../src/watch/status/explain.ts';
import { RateLimit } from '../../../src/watch/status/rate-limit.ts';

const [MINUTE, MIB] = [60_000, 2 ** 20];
const RULES = { isNarrowed: false, minSizeBytes: 8 * MIB, turnMs: 10 * MINUTE };
const RULE = { title: 'rule 2 (line 14)', isOnlyForResting: true, stoppedForMs: 60 * MINUTE, idleForMs: 30 * MINUTE };
const NOW = 2 * MINUTE;
const DUMPED = { phase: 'dumped', cause: 'idle' };

test.each([
  [{ stoppedSince: 0 }, 'stopped for 2 min of 1 h'],
  [{ stoppedSince: 0, isFrozen: true, rule: { title: '' } }, 'frozen for 2 min, which its rule does not dump for'],
  [{ busyAt: NOW - 100 }, 'not idle: it is using the CPU, or has input or output'],
  [{ relapses: 1 }, 'idle for 2 min of 1 h, which is longer as it was soon woken last time'],
  [{ rule: { idleForMs: MINUTE }, deadline: NOW + 2000 }, 'idle for 2 min, but one of its waits ends in 2 s'],
  [{ ownBytes: MIB }, 'too small: a dump would free under 8 MiB'],
  [{ retryAt: NOW + 15_000 }, 'could not be dumped, and may be tried again in 15 s'],
  [{ rule: { title: '' } }, 'runs until room is needed'],
  [{ ...DUMPED, cause: 'stopped', stoppedSince: 0 }, /as it was stopped; comes back when it is continued$/],
  [
    { ...DUMPED, wakeRequest: { reason: 'it was sent SIGINT' } },
    /needed, as it was sent SIGINT, and comes back as soon as there is room/,
  ],
  [{ ...DUMPED, cause: 'memory', remainingBytes: MIB }, /^partly dumped 2 min ago .* or for its turn after 10 min$/],
  [{ ...DUMPED, retryAt: NOW + 4000 }, /its restore failed, and is tried again in 4 s$/],
])('%j: %s', (facts, why) => {
  const job = new Job({ pid: 740, startTicks: 1, name: 'sim', uid: 1000 }, false, 0);
  expect(explain(Object.assign(job, { rule: RULE, ownBytes: 64 * MIB }, facts), undefined, RULES, NOW)).toMatch(why);
});

test('a rule is outlined by what it does', () => {
  expect(
    [
      { ...RULE, isNever: true },
      { title: 'rule 1', userBudgetBytes: 1024 * MIB },
    ].map(outlineRule),
  ).toEqual(['rule 2 (line 14): never dump', "rule 1: dump when one user's jobs hold over 1 GiB, or room is needed"]);
});

test("one user's questions use up no other's", () => {
  const rate = new RateLimit(2, 100);
  const tries = [
    [1, 0],
    [1, 0],
    [1, 99],
    [2, 99],
    [1, 100],
    [1, 100],
    [1, 900],
    [1, 900],
    [1, 900],
  ];
  expect(tries.map(([uid, now]) => Number(rate.take(uid, now))).join('')).toBe('110110110');
});
