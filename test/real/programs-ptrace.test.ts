import { describe } from 'vitest';
import { HOST } from '../safety/bench.ts';
import { lacks } from '../support/needs.ts';
import { testRealPrograms } from './programs.ts';

describe.skipIf(lacks('real programs', 'root'))('real programs, with ptrace', () => testRealPrograms(HOST));
