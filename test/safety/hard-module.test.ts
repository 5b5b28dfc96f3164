import { describe } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { SOAK } from './bench.ts';
import { HARD_CASES } from './cases.ts';
import { guestBench } from './guest-bench.ts';
import { testForkedFamily, testHardPrograms } from './hard-programs.ts';

describe.skipIf(lacksGuest()).each(SOAK ? (['6.1', '6.12'] as const) : (['6.12'] as const))(
  'hard programs, with the module on Linux %s',
  (kernel) => {
    const bench = guestBench(useGuest({ kernel, module: true }), 'module');
    // Busy threads on an emulated CPU take seconds a cycle, so the longest runs are left to the soak.
    testHardPrograms(
      bench,
      SOAK ? HARD_CASES : HARD_CASES.map((hard) => ({ ...hard, cycles: Math.min(hard.cycles ?? 1, 10) })),
    );
    testForkedFamily(bench);
  },
);
