// The hard programs on the newest kernel, and on arm64 with the kills and real programs too. CI runs a few of each, and the soak all.
import { beforeAll, describe } from 'vitest';
import type { GuestOptions } from '../guest/guest.ts';
import type { Series } from '../guest/kernel.ts';
import { FIRST_BOOT_MS, lacksArm64Guest, lacksGuest, useGuest } from '../guest/use.ts';
import { testRealPrograms } from '../real/programs.ts';
import { type Bench, LIMIT_MS, SOAK } from './bench.ts';
import { testCallsInPlace } from './calls-in-place.ts';
import { HARD_CASES, type HardCase, PTRACE_CASES } from './cases.ts';
import { guestBench } from './guest-bench.ts';
import { testHardPrograms, testKilledWhileDumped } from './hard-programs.ts';
import { testKillsOnMany } from './kills-on-many.ts';

/** All cases in the soak, and otherwise those named. Each is dumped once. A name that no case has fails the file. */
function select(cases: readonly HardCase[], names: readonly string[]) {
  const nameOf = ({ program }: HardCase) => program.split(' ')[1] ?? '';
  const missing = names.filter((name) => !cases.some((hard) => nameOf(hard) === name));
  if (missing.length > 0) throw new Error(`no hard case is named ${missing.join(' or ')}`);
  return cases.filter((hard) => SOAK || names.includes(nameOf(hard))).map((hard) => ({ ...hard, cycles: 1 }));
}

/** Once the module is loaded dumptop chooses it, so ptrace comes first. */
function useEachEngine(kernel: Series, options: GuestOptions, define: (bench: Bench) => void) {
  const guest = useGuest({ kernel, memoryMiB: 2048, bootArguments: 'norandmaps', ...options });
  beforeAll(() => guest.loadDrivers('fuse'), 300_000);
  describe.each(['ptrace', 'module'] as const)('with %s', (engine) => {
    if (engine === 'module') beforeAll(() => guest.loadModule(), FIRST_BOOT_MS);
    define(guestBench(guest, engine, kernel));
  });
}

const casesFor = ({ engine }: Bench) => (engine === 'ptrace' ? [...HARD_CASES, ...PTRACE_CASES] : HARD_CASES);

describe.skipIf(lacksGuest())('on the newest kernel, with ptrace', () => {
  const guest = useGuest({
    kernel: 'newest',
    bootArguments: 'norandmaps',
    cpuModel: 'Westmere,+xsave,+xsaveopt,+pku,level=13',
  });
  beforeAll(() => guest.loadDrivers('fuse'), 300_000);
  const bench = guestBench(guest, 'ptrace');
  testHardPrograms(bench, select(casesFor(bench), ['guard', 'protections', 'sparse-huge', 'registered-buffer']));
});

// The limits on what stays in memory are for pages of 4 KiB, so larger ones get only the short run.
const ARM64: Series = SOAK ? 'arm64' : 'arm64-16k';

describe.skipIf(lacksArm64Guest())(`on ${ARM64}`, { timeout: LIMIT_MS }, () => {
  useEachEngine(ARM64, {}, (bench) => {
    describe('hard programs', () => {
      const cases = casesFor(bench).filter(({ only }) => !only);
      testHardPrograms(bench, select(cases, ['interrupted-waits', 'blocked-calls', 'registered-buffer']));
      if (SOAK) testKilledWhileDumped(bench);
    });
    if (!SOAK) return;
    describe('real programs', () => testRealPrograms(bench, /Node|Python/));
    describe('kills', () => testKillsOnMany(bench));
    if (bench.engine === 'ptrace') describe('calls in place', () => testCallsInPlace(bench));
  });
});

// QEMU is several times slower with these. Its own signing of pointers is far faster than the standard's.
if (SOAK)
  describe.skipIf(lacksArm64Guest())('on an arm64 with SVE, memory tags and guarded branches', () => {
    useEachEngine('arm64', { cpuModel: 'max,sve256=on,sme=off,pauth-impdef=on', memoryTags: true }, (bench) => {
      testHardPrograms(
        bench,
        HARD_CASES.filter(({ only }) => only === 'arm64'),
      );
    });
  });
