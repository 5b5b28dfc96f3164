import { describe } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { SOAK } from './bench.ts';
import { HARD_CASES } from './cases.ts';
import { testEveryStep, testFailingPlaces, testRandomMoments } from './faults.ts';
import { guestBench } from './guest-bench.ts';
import { testForkedFamily, testHardPrograms } from './hard-programs.ts';

describe.skipIf(lacksGuest('strace')).each(SOAK ? (['6.1', '6.12'] as const) : (['6.12'] as const))(
  'the module on Linux %s',
  (kernel) => {
    const bench = guestBench(useGuest({ kernel, memoryMiB: 1024, module: true }), 'module');

    describe('hard programs', () => {
      // Busy threads on an emulated CPU take seconds a cycle, so the longest runs are left to the soak.
      testHardPrograms(
        bench,
        SOAK ? HARD_CASES : HARD_CASES.map((hard) => ({ ...hard, cycles: Math.min(hard.cycles ?? 1, 10) })),
      );
      testForkedFamily(bench);
    });

    describe('faults', () => {
      testEveryStep(
        bench,
        { dump: ['fdatasync', 'rename'], restore: ['unlink'] },
        SOAK ? ['KILL', 'INT', 'HUP'] : ['KILL'],
      );
      testRandomMoments(bench, SOAK ? 100 : 4);
      testFailingPlaces(bench);
    });
  },
);
