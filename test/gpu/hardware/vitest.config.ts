import { defineConfig } from 'vitest/config';

export default defineConfig({
  oxc: { target: 'node20' },
  test: {
    include: ['test/gpu/hardware/cases.ts'],
    globalSetup: 'test/support/setup.ts',
    reporters: 'verbose',
    testTimeout: 600_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 250 } },
  },
});
