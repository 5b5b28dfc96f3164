import { describe } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { LIMIT_MS } from './bench.ts';
import { testFaults } from './faults.ts';
import { guestBench } from './guest-bench.ts';

describe.skipIf(lacksGuest('strace'))('faults, with the module', { timeout: LIMIT_MS }, () => {
  // QEMU reuses the code that it has translated only if Node runs at the same addresses again.
  testFaults(guestBench(useGuest({ module: true, bootArguments: 'norandmaps' }), 'module'));
});
