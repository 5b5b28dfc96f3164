// Runs the table of hard programs against one engine, wherever that engine lives.
import { expect, test } from 'vitest';
import { type Bench, gather, LIMIT_MS, programPath } from './bench.ts';
import type { HardCase } from './cases.ts';

function scriptOf({ program, cycles = 1, before = '', during = '', after = '', skips, since = '0' }: HardCase) {
  const [name = '', argument = ''] = program.split(' ');
  const hasFeature =
    since === 'pku' ? 'grep -qw ospke /proc/cpuinfo' : `printf '%s\\n' ${since} "$(uname -r)" | sort -VC`;
  return `
    if ${hasFeature}; then fact supported yes; fi
    begin ${programPath(name)} ${argument}
    for ((cycle = 0; cycle < ${cycles}; cycle++)); do
      ${before}
      fact before $(anonymous $pid)
      if ! said=$(dump $pid image 2>&1); then fact refusal "$said"; ask; break; fi
      ${during}
      fact dumped $(resident $pid)
      fact image $(stat -c %s image)
      fact command "$(tr '\\0' ' ' < /proc/$pid/cmdline)"
      ${skips ? 'fact inspection "$(dumptop inspect image --json)"' : ''}
      restore $pid image
      fact after $(anonymous $pid)
      ${after}
      ask
      rm image
    done`;
}

async function checkCase(bench: Bench, hard: HardCase) {
  const facts = await gather(bench, scriptOf(hard));
  if (facts('supported').length === 0 && facts('greeting')[0] === 'unsupported') return;
  expect(facts('greeting')).toEqual(['ready']);
  const expected = (bench.engine === 'module' && hard.module) || (hard.refused ? 'refuses' : 'dumps');
  const [refusal] = facts('refusal');
  if (expected === 'refuses' || (expected === 'either' && refusal !== undefined)) {
    expect(refusal).toMatch(bench.engine === 'ptrace' ? (hard.refused as RegExp) : /./);
    expect(facts('answer')).toEqual(['whole']);
    return;
  }
  expect(refusal).toBeUndefined();
  expect(facts('answer')).toEqual(Array(hard.cycles ?? 1).fill('whole'));
  const mib = (name: string, unit = 1024) => facts(name).map((value) => Number(value) / unit);
  expect(Math.max(...mib('dumped'))).toBeLessThan(hard.staysMiB ?? 1);
  expect(Math.max(...mib('image', 2 ** 20))).toBeLessThan(hard.imageMiB ?? Number.POSITIVE_INFINITY);
  expect(Math.min(...mib('before'), ...mib('after'))).toBeGreaterThan(7);
  for (const [cycle, after] of mib('after').entries()) {
    expect(after - (mib('before')[cycle] as number)).toBeLessThan(hard.growsMiB ?? 0.1);
  }
  if (!hard.program.endsWith('main-ended')) expect(facts('command')[0]).toContain(hard.program);
  for (const inspection of facts('inspection')) {
    const reasons = JSON.parse(inspection).areas.map(({ reason }) => reason);
    expect(reasons).toContainEqual(expect.stringMatching(hard.skips as RegExp));
  }
}

export function testHardPrograms(bench: Bench, cases: readonly HardCase[]) {
  for (const hard of cases) test(hard.about, () => checkCase(bench, hard), LIMIT_MS);
}

export function testForkedFamily(bench: Bench) {
  test(
    'a family that shares 256 MiB after fork uses no more once each is dumped and restored',
    async () => {
      const facts = await gather(
        bench,
        `begin ${programPath('hard-memory')} forks
        family="$pid $(pgrep -P $pid)"
        share() { for member in $family; do grep '^Pss_Anon:' /proc/$member/smaps_rollup; done | awk '{ sum += $2 } END { print sum }'; }
        fact share $(share)
        for member in $family; do dump $member $member.dump; fact member $member; done
        for member in $family; do restore $member $member.dump; done
        fact share $(share)
        ask`,
      );
      const [before = 0, after] = facts('share').map(Number);
      expect(facts('member')).toHaveLength(5);
      expect(before).toBeGreaterThan(256 * 1024);
      expect(after).toBeLessThan(before + 256);
      expect(facts('answer')).toEqual(['whole']);
    },
    LIMIT_MS,
  );
}
