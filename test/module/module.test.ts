// One boot of each kernel serves all the cases, with the kernel's memory poisoned.
import { afterAll, afterEach, beforeAll, describe, expect } from 'vitest';
import { KERNELS } from '../guest/kernel.ts';
import { FIRST_BOOT_MS, lacksGuest } from '../guest/use.ts';
import { commands } from './cases/commands.ts';
import { durability } from './cases/durability.ts';
import { faults } from './cases/faults.ts';
import { images } from './cases/images.ts';
import { io } from './cases/io.ts';
import { limits } from './cases/limits.ts';
import { memory } from './cases/memory.ts';
import { permissions } from './cases/permissions.ts';
import { reading } from './cases/reading.ts';
import { threads } from './cases/threads.ts';
import { unloading } from './cases/unloading.ts';
import { Lab } from './lab.ts';

const CASES = { reading, durability, commands, memory, io, limits, threads, images, permissions, faults, unloading };

/** Remarks on a slow emulated CPU, and on the limit to the module's own notices. */
const EXPECTED_WARNINGS = /hrtimer|clocksource|hogged CPU|RT throttling|dump_log: \d+ callbacks suppressed/;

describe.skipIf(lacksGuest('strace', 'zstd')).each(KERNELS)('/proc/dump on Linux %s', (kernel) => {
  const lab = new Lab();
  let printed = '';
  beforeAll(async () => {
    await lab.boot({ kernel, cpus: 2, swapMiB: 128, bootArguments: 'slub_debug=ZP page_poison=1' });
    await lab.loadDrivers('fuse', 'loop');
    printed = lab.console();
  }, FIRST_BOOT_MS);
  afterAll(() => lab.stop());

  afterEach(async () => {
    await lab.tidy();
    const news = lab.console().slice(printed.length);
    printed += news;
    expect(news.split(/\r?\n/).filter((line) => line && !EXPECTED_WARNINGS.test(line))).toEqual([]);
  });

  for (const [name, cases] of Object.entries(CASES)) describe(name, () => cases(lab));
});
