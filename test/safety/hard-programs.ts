// Runs the table of hard programs against one engine, wherever that engine lives.

import { expect, type TestContext, test } from 'vitest';
import { KERNELS } from '../guest/kernel.ts';
import { type Bench, gather, HOST, LIMIT_MS, programPath } from './bench.ts';
import type { HardCase } from './cases.ts';

const NEWEST_GUEST = KERNELS.at(-1) as string;

/** Whether the newest guest runs this case. A case that it doesn't must run on the host. */
export const runsInGuest = ({ since = '0' }: HardCase) =>
  since === 'pku' || since.localeCompare(NEWEST_GUEST, 'en', { numeric: true }) <= 0;

export const suits = ({ only }: HardCase, { target }: Bench) => !only || only === target.architecture;

/** The module gives its reason in the kernel's log. */
export const MODULE_LOG = '$([[ $engine == ptrace ]] || dmesg | grep "dump: $pid:")';

function scriptOf(
  bench: Bench,
  { program, cycles = 1, prepare = '', before = '', during = '', after = '', skips, since = '0' }: HardCase,
) {
  const [name = '', argument = ''] = program.split(' ');
  return `
    if printf '%s\\n' ${since === 'pku' ? NEWEST_GUEST : since} "$(uname -r)" | sort -VC; then fact recent yes; fi
    ${prepare}
    begin ${programPath(name, bench)} ${argument}
    for ((cycle = 0; cycle < ${cycles}; cycle++)); do
      ${before}
      fact before $(anonymous $pid)
      if ! said=$(dump $pid image 2>&1); then fact refusal "$said ${MODULE_LOG}"; ask; break; fi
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

/** Why an engine must refuse the case, if it must. */
export function refusalOf(hard: HardCase, engine: Bench['engine']) {
  if (engine === 'ptrace' || !(hard.refused || hard.module)) return hard.refused;
  if (!hard.module) throw new Error(`expected what the module does with ${hard.program}`);
  return hard.module === 'dumps' ? undefined : hard.module;
}

async function checkCase(bench: Bench, hard: HardCase, { skip }: TestContext) {
  const facts = await gather(bench, scriptOf(bench, hard));
  const mustRun =
    bench === HOST ? !runsInGuest(hard) && Boolean(process.env.DUMPTOP_TEST_STRICT) : facts('recent').length > 0;
  skip(facts('greeting')[0] === 'unsupported' && !mustRun, 'this kernel or CPU lacks the feature');
  expect(facts('greeting')).toEqual(['ready']);
  const [refusal] = facts('refusal');
  const reason = refusalOf(hard, bench.engine);
  if (reason) {
    expect(refusal).toMatch(reason);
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
  for (const hard of cases.filter((each) => suits(each, bench)))
    test(hard.about, (context) => checkCase(bench, hard, context), LIMIT_MS);
}

export function testKilledWhileDumped(bench: Bench) {
  test(
    'a shared robust mutex is handed on when its holder is killed while dumped',
    async () => {
      const facts = await gather(
        bench,
        `begin ${programPath('hard-kernel', bench)} robust-chain
      dump $pid image; fact dumped $(resident $pid)
      kill -KILL $pid; patience=20; eventually has_ended $(< taker); fact left "$(ls owner-dead)"`,
      );
      expect(Number(facts('dumped')[0])).toBeLessThan(1024);
      expect(facts('left')).toEqual(['owner-dead']);
    },
    LIMIT_MS,
  );
}

export function testForkedFamily(bench: Bench) {
  test(
    'a family that shares 256 MiB after fork uses no more once each is dumped and restored',
    async () => {
      const facts = await gather(
        bench,
        `begin ${programPath('hard-memory', bench)} forks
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
