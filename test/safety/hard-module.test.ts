import { beforeAll, describe } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { SOAK } from './bench.ts';
import { HARD_CASES } from './cases.ts';
import { guestBench } from './guest-bench.ts';
import { runsInGuest, testForkedFamily, testHardPrograms, testKilledWhileDumped } from './hard-programs.ts';
import { testMixes } from './mixes.ts';

/** What a kernel's build, or a container, may leave out. */
const MAY_BE_MISSING = /uprobe$|fuse-file|real-time|overruns|userfault|hugetlb|provided-buffers|like-libuv/;

describe.skipIf(lacksGuest()).each(SOAK ? (['6.1', '6.12'] as const) : (['6.12'] as const))(
  'hard programs, with the module on Linux %s',
  (kernel) => {
    // For protection keys. With xsave but not xsaveopt, Linux hangs at boot under QEMU 7.2.
    const guest = useGuest({ kernel, module: true, cpuModel: 'Westmere,+xsave,+xsaveopt,+pku,level=13' });
    const bench = guestBench(guest, 'module');
    beforeAll(() => guest.loadDrivers('fuse'), 300_000);
    // Busy threads on an emulated CPU take seconds a cycle, so the longest runs are left to the soak.
    testHardPrograms(
      bench,
      SOAK ? HARD_CASES : HARD_CASES.map((hard) => ({ ...hard, cycles: Math.min(hard.cycles ?? 1, 2) })),
    );
    testForkedFamily(bench);
    testKilledWhileDumped(bench);
    if (kernel !== '6.12') return;
    testMixes(bench, SOAK ? 1000 : 8);

    describe('and with ptrace, those that a host may lack', () => {
      const optional = HARD_CASES.filter(
        (hard) => runsInGuest(hard) && (hard.since || MAY_BE_MISSING.test(hard.program)),
      );
      testHardPrograms(guestBench(guest, 'ptrace'), optional);
    });
  },
);
