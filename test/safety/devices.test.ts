import { beforeAll, describe } from 'vitest';
import { KERNELS } from '../guest/kernel.ts';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { SOAK } from './bench.ts';
import { GUEST_CASES, limitCases } from './cases.ts';
import { guestBench } from './guest-bench.ts';
import { testHardPrograms } from './hard-programs.ts';

describe.skipIf(lacksGuest()).each(SOAK ? KERNELS : KERNELS.slice(-1))(
  'drivers and a 32-bit process on Linux %s',
  (kernel) => {
    // QEMU can emulate AMD's extension for virtual machines, and not Intel's.
    const cpuModel = 'Westmere,vendor=AuthenticAMD,+svm,xlevel=0x8000000a';
    // The kernel patches its scheduler as virtual machines come and go. Under QEMU 7.2 a second CPU can then run the
    // patch's passing breakpoint after it is gone, and the guest panics with "Oops: int3".
    const guest = useGuest({ kernel, module: true, cpuModel, cpus: 1 });
    beforeAll(() => guest.loadDrivers('vgem', 'kvm-amd', 'vhost_net', 'loop'), 300_000);

    describe.each(['ptrace', 'module'] as const)('with %s', (engine) => {
      testHardPrograms(guestBench(guest, engine), GUEST_CASES);
    });
    testHardPrograms(guestBench(guest, 'ptrace'), limitCases(kernel !== '6.1'));
  },
);
