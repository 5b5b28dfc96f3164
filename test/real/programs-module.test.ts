import { describe } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { SOAK } from '../safety/bench.ts';
import { guestBench } from '../safety/guest-bench.ts';
import { testRealPrograms } from './programs.ts';

describe.skipIf(lacksGuest())('real programs, with the module', () => {
  testRealPrograms(
    guestBench(useGuest({ memoryMiB: 2048, module: true }), 'module'),
    SOAK ? /./ : /Node|Go|namespaces/,
  );
});
