import { describe } from 'vitest';
import { lacks } from '../support/needs.ts';
import { HOST, SOAK } from './bench.ts';
import { testMixes } from './mixes.ts';

describe.skipIf(lacks('mixes', 'gcc', 'root'))('with ptrace', () => testMixes(HOST, SOAK ? 1000 : 36));
