import { describe, expect, test } from 'vitest';
import { matchWithin } from '../../src/text/matching.ts';
import { parsePattern } from '../../src/text/patterns.ts';
import { PatternJudge } from '../../src/watch/pattern-judge.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start, startHolder } from '../support/programs.ts';
import { isDumped, startWatcher } from './support.ts';

const CLASS_PATH = '/opt/spark/jars/a.jar:'.repeat(4600);
/** A lookahead leaves only the engine that backtracks. */
const ENDLESS = '(?=.)(.*spark)*.*worker';

test.for([
  ['.*spark.*worker.*', CLASS_PATH, false],
  ['.*spark.*worker.*', `${CLASS_PATH} worker`, true],
  ['^(a+)+$', `${'a'.repeat(100)}b`, false],
  ['\\<(a)\\1', 'b aa', true],
] as const)('%s gets its answer', ([pattern, text, answer]) => {
  expect(matchWithin(parsePattern(pattern), text, 60_000)).toBe(answer);
});

test('slow matches take turns, and each is made once', async () => {
  const warnings = new Set<string>();
  const judge = new PatternJudge((_, reason) => warnings.add(reason));
  const judgeAll = () =>
    [1, 2].map((pid) =>
      judge.matches('prefer', [parsePattern(ENDLESS)], { pid, name: 'java', command: `${pid} ${CLASS_PATH}` }),
    );
  expect(judgeAll()[1]).toBe('later');
  await expect.poll(judgeAll).toEqual(['cut off', 'cut off']);
  expect([...warnings]).toEqual(
    [1, 2].map((pid) => expect.stringMatching(`${pid} \\(java\\), so it is not preferred`)),
  );
});

describe.skipIf(lacks('a watcher with slow patterns', 'gcc', 'ptrace'))('beside a class path of 100 KB', () => {
  test.for(['.*spark.*worker.*', ENDLESS])('a watcher that avoids %s does its work', async (pattern) => {
    const [box, holder] = [sandbox(), await startHolder()];
    const java = await startHolder(8, { argv0: CLASS_PATH });
    const others = Array.from({ length: 20 }, (_, at) => start('sleep', ['600'], { argv0: at + CLASS_PATH }).pid);
    for (const { pid } of [holder, java]) process.kill(pid, 'SIGSTOP');
    const pids = [holder.pid, ...others, java.pid].join();
    const flags = ['--stopped-for', '0.1s', '--min-size', '1M', '--avoid', pattern];
    const watcher = await startWatcher(box, '-p', pids, ...flags);
    await watcher.until('dumped', holder.pid);
    if (pattern === ENDLESS) {
      await expect
        .poll(() => watcher.all('warning').map(({ reason }) => reason))
        .toContainEqual(expect.stringContaining(`${java.pid} (holder), so it counts as avoided`));
      expect(isDumped(java.pid)).toBe(false);
    } else await watcher.until('dumped', java.pid);
    expect(watcher.events[0].event).toBe('start');
    expect(await watcher.stop()).toBe(0);
  });
});
