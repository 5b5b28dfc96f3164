// One boot of each kernel serves its cases, with the kernel's memory poisoned. To run every case on one kernel:
//
//   DUMPTOP_TEST_SOAK=1 npx vitest run test/module/module.test.ts -t 'on newest:'
import { afterAll, beforeAll, beforeEach, describe, expect, type RunnerTask, test } from 'vitest';
import { architectureOf, type Series } from '../guest/kernel.ts';
import type { Hardware } from '../guest/qemu.ts';
import { FIRST_BOOT_MS, lacksArm64Guest, lacksGuest } from '../guest/use.ts';
import { SOAK } from '../safety/bench.ts';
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

/** By default the newest kernel keeps protected pages from /proc/PID/mem. boot-options.test.ts has that case. */
const BOOT_ARGUMENTS = 'slub_debug=ZP page_poison=1 proc_mem.force_override=always';

/** Remarks on a slow emulated CPU, and on the limit to the module's own notices. */
const EXPECTED_WARNINGS = /hrtimer|clocksource|hogged CPU|RT throttling|dump_log: \d+ callbacks suppressed/;

/** What depends on the CPU, or on the size of a page. A case is named by the start of its title. */
const BY_CPU = [
  'cat dumps a process',
  'assorted:',
  'scattered',
  'swapped pages are saved',
  'waiters:',
  'a sleep keeps its deadline',
  'a stopped process dumps',
  'memory with tags stays',
];

/** What rests on the differences in kmod/compat.h, or on a structure that the kernel keeps to itself. */
const BY_VERSION = [
  ...BY_CPU,
  'a file that is emptied by a second cat',
  'a FUSE server is not dumped',
  'pinned:',
  'an area with a guard region',
  'huge pages come back huge',
  'pages shared with a relative',
  'busy_ring',
  'pages that the kernel holds stay',
  'a dump fails if the cgroup that it has left',
  'so does a further dump',
  "a restore takes the place of its cgroup's reclaimable slab",
  'filtered:',
  'so it does from a 32-bit list',
  'nor one that has made itself undumpable',
  'it stays while it is mounted',
  'the slabs are intact',
];

const OUTSIDE_THE_SOAK: Record<Series, 'all' | readonly string[]> = {
  '6.1': 'all',
  '6.12': BY_VERSION,
  '7.2': [],
  newest: BY_VERSION,
  arm64: [],
  'arm64-16k': BY_CPU,
};

/** QEMU is slow with wide vectors and signed pointers, so they are left out. */
const HARDWARE: Partial<Record<Series, Hardware>> = {
  'arm64-16k': { cpuModel: 'max,sve=off,sme=off,pauth=off', memoryTags: true },
};

function runCases(kernel: Series, chosen: 'all' | readonly string[]) {
  const lab = new Lab();
  let printed = '';
  beforeAll(async () => {
    await lab.boot({
      kernel,
      cpus: 2,
      swapMiB: 128,
      bootArguments: BOOT_ARGUMENTS,
      withoutNode: true,
      ...HARDWARE[kernel],
    });
    await lab.loadDrivers('fuse', 'loop');
    printed = lab.console();
  }, FIRST_BOOT_MS);
  afterAll(() => lab.stop());

  async function tidyAndReadLog() {
    await lab.tidy();
    const news = lab.console().slice(printed.length);
    printed += news;
    expect(news.split(/\r?\n/).filter((line) => line && !EXPECTED_WARNINGS.test(line))).toEqual([]);
  }

  beforeEach(({ task, skip }) => {
    skip(chosen !== 'all' && !chosen.some((start) => task.name.startsWith(start)), 'left to the soak');
    return tidyAndReadLog;
  });

  for (const [name, cases] of Object.entries(CASES)) describe(name, () => cases(lab));
}

for (const kernel of Object.keys(OUTSIDE_THE_SOAK) as Series[]) {
  const chosen = SOAK ? 'all' : OUTSIDE_THE_SOAK[kernel];
  const isLacking = lacksGuest('strace', 'zstd') || (architectureOf(kernel) === 'arm64' && lacksArm64Guest());
  if (chosen.length > 0) describe.skipIf(isLacking)(`/proc/dump on ${kernel}:`, () => runCases(kernel, chosen));
}

const titlesIn = (task: RunnerTask): string[] => (task.type === 'suite' ? task.tasks.flatMap(titlesIn) : [task.name]);

test('every case that is chosen by name exists', ({ task }) => {
  const titles = titlesIn(task.file);
  expect(BY_VERSION.filter((start) => !titles.some((title) => title.startsWith(start)))).toEqual([]);
});

test('a guest with memory tags runs their case outside the soak', () => {
  const tagged = (Object.keys(HARDWARE) as Series[]).filter((kernel) => HARDWARE[kernel]?.memoryTags);
  expect(tagged.flatMap((kernel) => OUTSIDE_THE_SOAK[kernel])).toContain('memory with tags stays');
});
