// The hard programs on the newest kernel, and on arm64 with the kills and real programs too. CI runs a few of each, and the soak all.
import { beforeAll, describe } from 'vitest';
import type { Series } from '../guest/kernel.ts';
import { FIRST_BOOT_MS, lacksArm64Guest, lacksGuest, useGuest } from '../guest/use.ts';
import { testRealPrograms } from '../real/programs.ts';
import { LIMIT_MS, SOAK } from './bench.ts';
import { HARD_CASES, type HardCase, PTRACE_CASES } from './cases.ts';
import { guestBench } from './guest-bench.ts';
import { testHardPrograms, testKilledWhileDumped } from './hard-programs.ts';
import { testEveryStep, testLastSteps } from './signals.ts';

/** All cases in the soak, and otherwise those named, once each. */
const select = (cases: readonly HardCase[], names: RegExp) =>
  SOAK
    ? cases.map((hard) => ({ ...hard, cycles: Math.min(hard.cycles ?? 1, 2) }))
    : cases.filter(({ program }) => names.test(program)).map((hard) => ({ ...hard, cycles: 1 }));

describe.skipIf(lacksGuest())('on the newest kernel', () => {
  const guest = useGuest({ kernel: 'newest', cpuModel: 'Westmere,+xsave,+xsaveopt,+pku,level=13' });
  beforeAll(() => guest.loadDrivers('fuse'), 300_000);

  describe('hard programs, with ptrace', () => {
    const cases = select([...HARD_CASES, ...PTRACE_CASES], / (guard|sparse-huge|blocked-calls|registered-buffer)$/);
    testHardPrograms(guestBench(guest, 'ptrace', 'newest'), cases);
  });
  describe('hard programs, with the module', () => {
    beforeAll(() => guest.loadModule(), FIRST_BOOT_MS);
    testHardPrograms(guestBench(guest, 'module', 'newest'), select(HARD_CASES, / (guard|sparse-huge|memory-region)$/));
  });
});

/** It has SVE, memory tags and guarded branches. QEMU's own signing of pointers is far faster than the standard's. */
const LATEST_CPU = 'max,sve256=on,sme=off,pauth-impdef=on';
const ARM64: readonly Series[] = SOAK ? ['arm64', 'arm64-16k'] : ['arm64-16k'];

describe.skipIf(lacksArm64Guest()).each(ARM64)('on %s', { timeout: LIMIT_MS }, (kernel) => {
  const guest = useGuest({
    kernel,
    cpuModel: LATEST_CPU,
    memoryTags: true,
    memoryMiB: 2048,
    bootArguments: 'norandmaps',
  });
  beforeAll(() => guest.loadDrivers('fuse'), 300_000);

  describe.each(['ptrace', 'module'] as const)('with %s', (engine) => {
    // Once it is loaded, dumptop chooses it.
    if (engine === 'module') beforeAll(() => guest.loadModule(), FIRST_BOOT_MS);
    const bench = guestBench(guest, engine, kernel);
    const cases = engine === 'ptrace' ? [...HARD_CASES, ...PTRACE_CASES] : HARD_CASES;
    describe('hard programs', () => {
      testHardPrograms(bench, select(cases, / (vectors|interrupted-waits|blocked-calls|registered-buffer)$/));
      if (SOAK) testKilledWhileDumped(bench);
    });
    if (!SOAK) return;
    describe('real programs', () => testRealPrograms(bench, /Node|Python/));
    describe('kills', () => {
      testEveryStep(bench, 'KILL', ['a dump', 'a restore']);
      testLastSteps(bench, 2, 1);
    });
  });
});
