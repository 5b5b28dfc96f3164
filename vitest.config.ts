// There are two tiers, and a test file is in one of them. It is in the quick tier (`npm test`) unless
// - it, or a helper that it imports, asks `lacks` for more than the few needs in scripts/packages.js (`lacksGuest`
//   does, and so does a list of needs that is not spelled out), or
// - its name ends in .slow.test.ts.
// Then it is in the full tier (`npm run test:full`). `npx vitest run FILE` runs a file of either.
import { defineConfig } from 'vitest/config';
import { LongestFirst } from './test/support/longest-first.ts';
import { Summary } from './test/support/summary.ts';
import { listTier } from './test/support/tiers.ts';

const tier = process.env.DUMPTOP_TEST_TIER;

export default defineConfig({
  oxc: { target: 'node20' },
  test: {
    include: tier ? listTier(tier) : ['test/**/*.test.{ts,tsx}'],
    globalSetup: 'test/support/setup.ts',
    reporters: [new Summary(), 'default'],
    sequence: { sequencer: LongestFirst },
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Many tests spend half their time waiting, so it takes three to keep two cores busy.
    maxWorkers: 3,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 25 } },
  },
});
