import { describe } from 'vitest';
import { lacks } from '../support/needs.ts';
import { HOST, LIMIT_MS } from './bench.ts';
import { testCallsInPlace } from './calls-in-place.ts';

describe.skipIf(lacks('calls in place', 'gcc', 'strace', 'root'))('calls in place', { timeout: LIMIT_MS }, () =>
  testCallsInPlace(HOST),
);
