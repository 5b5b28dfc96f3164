// Which shared memory a dump takes, by the kernel's count of the object's pages.
import { describe, expect, test } from 'vitest';
import { lacks } from '../support/needs.ts';
import { AS_USER, generations, withFamily } from './family.ts';

const MIB = 2 ** 20;

async function cycle(setup: string, program: string, flags = '') {
  const facts = await withFamily(`${setup}
    family ${program}
    allocated before
    fact report "$(dumptop dump --tree $pid ${flags} --json)"
    allocated dumped
    dumptop restore --tree $pid > /dev/null
    allocated after
    turns
    fact left "$(ls "$DUMPTOP_DIR")"`);
  const reports = JSON.parse(facts('report')[0]);
  expect(facts('answer')).toEqual(generations(reports.length));
  expect(facts('left')).toEqual(['']);
  const [before, dumped, after] = ['before', 'dumped', 'after'].map((name) => Number(facts(name)[0]));
  const saidMiB = reports.reduce((sum, { freedBytes }) => sum + freedBytes, 0) / MIB;
  return { before, dumped, after, saidMiB, notes: reports.flatMap(({ notes }) => notes).join('\n') };
}

async function expectTaken(...args: Parameters<typeof cycle>) {
  const { before, dumped, after, saidMiB, notes } = await cycle(...args);
  expect({ dumped, notes }).toEqual({ dumped: 0, notes: '' });
  expect(before).toBeGreaterThanOrEqual(4);
  expect(after).toBeLessThanOrEqual(before);
  expect(Math.abs(saidMiB - before)).toBeLessThan(1);
}

async function expectStays(reason: RegExp, ...args: Parameters<typeof cycle>) {
  const { before, dumped, saidMiB, notes } = await cycle(...args);
  expect([before, dumped]).toEqual([12, 12]);
  expect(saidMiB).toBeLessThan(1);
  expect(notes).toMatch(RegExp(`^12(\\.0)? MiB of shared memory stays: ${reason.source}`));
}

describe.skipIf(lacks('shared memory', 'gcc', 'root'))('shared memory', () => {
  test.each([
    'anonymous 12 2',
    'anonymous 64 2 sparse',
    'anonymous 12 2 in-no-rss',
    'memfd 12 0',
    'memfd 12 2 closed',
    'memfd 12 2 unmapped',
    'memfd 12 0 aliased',
    'memfd 12 0 reserved',
    'memfd 12 1 other-in-flight',
    'unlinked 12 1 closed',
    'segment 12 2',
  ])('is taken: %s', (program) => expectTaken('', program));

  test.each(['named 12 2', 'live-segment 12 2'])('is taken only with --include-named: %s', async (program) => {
    await expectStays(/it has a name.*--include-named/, '', program);
    await expectTaken('', program, '--include-named');
  });

  test.each([
    ['memfd 12 1 sealed', /the program sealed it/],
    ['anonymous 12 1 locked', /the program locked it/],
    ['unlinked 12 0 leased', /a program has a lease/],
    ['memfd 12 1 in-flight', /\d+ \(sharer\) has it too/],
  ])('stays: %s', (program, reason) => expectStays(reason, '', program));

  test.each(['anonymous 12 1', 'segment 12 1', 'memfd 12 1 unmapped', 'named 12 1'])(
    'stays for a process that is not dumped, which is named and goes on using it: %s',
    async (program) => {
      const facts = await withFamily(`family ${program}
        fact child \${members[1]}
        fact said "$(dumptop dump $pid --include-named 2>&1)"
        turn \${members[1]}
        dumptop restore $pid > /dev/null
        turns`);
      expect(facts('said')[0]).toContain(`of shared memory stays: ${facts('child')[0]} (sharer) has it too`);
      expect(facts('answer')).toEqual(generations(3));
    },
  );

  test('stays if someone opens it while the images are written', async () => {
    const facts = await withFamily(`family memfd 12 0
      fd=$(find /proc/$pid/fd -lname '/memfd*')
      fact said "$(dumptop dump $pid --pipe "cat > image; setsid sleep 60 < $fd > /dev/null 2>&1 & echo \\$! > opener; sleep 0.3" 2>&1)"
      allocated dumped
      kill $(< opener)
      dumptop restore $pid -i image > /dev/null
      turns`);
    expect(facts('said')[0]).toMatch(/of shared memory stays: \d+ \(sleep\) has it too/);
    expect([facts('dumped'), facts('answer')]).toEqual([['12'], generations(1)]);
  });

  test('in a PID namespace, only what fork alone passes on is taken', async () => {
    const facts = await withFamily(`for kind in anonymous memfd; do
      fact $kind "$(unshare --pid --fork --kill-child --mount-proc bash -c '
        "$0" $1 12 1 > said & until [[ -s said ]]; do sleep 0.05; done
        "\${@:2}" dump --tree $! 2>&1; rm said' $SHARER $kind "\${dumptop_argv[@]}")"
    done`);
    expect(facts('anonymous')[0]).toMatch(/freed 12/);
    expect(facts('memfd')[0]).toMatch(/stays: a process that dumptop can't look into may have it too/);
  });

  describe('as an ordinary user', () => {
    test.each(['anonymous 12 2 in-no-rss', 'anonymous 64 2 sparse', 'segment 12 2'])('is taken: %s', (program) =>
      expectTaken(AS_USER, program),
    );

    test('is taken with --include-named', () => expectTaken(AS_USER, 'named 12 2 closed', '--include-named'));

    test("stays where another user's process could have its descriptor", () =>
      expectStays(/a process that dumptop can't look into.*as root/, AS_USER, 'memfd 12 1'));

    test.each(['anonymous', 'segment'])('stays for a fork that has made itself undumpable: %s', async (kind) => {
      const facts = await withFamily(`${AS_USER}
        family ${kind} 12 1 hidden
        fact said "$(dumptop dump $pid 2>&1)"
        turn \${members[1]}`);
      expect(facts('said')[0]).toMatch(/stays: a process that dumptop can't look into/);
      expect(facts('answer')).toEqual(generations(1));
    });
  });
});
