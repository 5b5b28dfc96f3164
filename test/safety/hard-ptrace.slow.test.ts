import { describe } from 'vitest';
import { lacks } from '../support/needs.ts';
import { HOST } from './bench.ts';
import { HARD_CASES, PTRACE_CASES } from './cases.ts';
import { testForkedFamily, testHardPrograms, testKilledWhileDumped } from './hard-programs.ts';

describe.skipIf(lacks('hard programs', 'gcc', 'root'))('hard programs, with ptrace', () => {
  testHardPrograms(HOST, [...HARD_CASES, ...PTRACE_CASES]);
  testForkedFamily(HOST);
  testKilledWhileDumped(HOST);
});
