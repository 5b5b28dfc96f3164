import { describe } from 'vitest';
import { lacks } from '../support/needs.ts';
import { HOST, LIMIT_MS } from './bench.ts';
import { testSideTrips } from './side-trips.ts';

describe.skipIf(lacks('side trips', 'gcc', 'strace', 'root'))('side trips', { timeout: LIMIT_MS }, () =>
  testSideTrips(HOST),
);
