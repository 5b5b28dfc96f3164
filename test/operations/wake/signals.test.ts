import { expect, test } from 'vitest';
import { isStopped } from '../../../src/operations/wake/signals.ts';

const PARKED = 0xfffffffffffbfeffn;
const [SIGCONT, SIGSTOP] = [1n << 17n, 1n << 18n];

test.for([
  ['stopped', 'T', 0n, 0n, true],
  ['running', 'R', 0n, 0n, false],
  ['waiting for a disk', 'D', 0n, 0n, false],
  ['parked by ptrace, and continued', 'S', PARKED, SIGCONT, false],
  ['held by a tracer', 't', 0n, 0n, undefined],
  ['held by a tracer, and continued', 't', 0n, SIGCONT, false],
  ['parked by the module', 'D', PARKED, 0n, undefined],
  ['parked by the module, and continued', 'D', PARKED, SIGCONT, false],
  ['parked by the module, and stopped', 'D', PARKED, SIGSTOP, true],
] as const)('job control, for a process that is %s', ([, state, blockedSignals, pendingSignals, expected]) => {
  expect(isStopped(state, { blockedSignals, pendingSignals })).toBe(expected);
});
