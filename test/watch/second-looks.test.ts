// What the tracker must find out anew, though a process looks as it did.
import { describe, expect, test, vi } from 'vitest';
import { findTarget } from '../../src/proc/target.ts';
import { parsePattern } from '../../src/text/patterns.ts';
import type { Choosers } from '../../src/watch/choosers.ts';
import { PatternJudge } from '../../src/watch/pattern-judge.ts';
import type { Job } from '../../src/watch/policy/job.ts';
import type { Settings } from '../../src/watch/settings.ts';
import { Tracker } from '../../src/watch/tracker.ts';
import { lacks } from '../support/needs.ts';
import { start, state } from '../support/programs.ts';
import { PATIENCE } from './support.ts';

const cgroup = vi.hoisted(() => ({ isSet: false }));
vi.mock('../../src/proc/freezer.ts', async (original) => ({
  ...(await original<object>()),
  isSetToFreeze: (folder: string) => folder === '/job' && cgroup.isSet,
}));
vi.mock('../../src/engine/freezer/side-cgroup.ts', async (original) => ({
  ...(await original<object>()),
  readHomeFolders: () => ['/job', '/'],
}));

// The tracker runs in the test's own process here, and would spare its children.
vi.mock('../../src/proc/stat.ts', async (original) => ({ ...(await original<object>()), isInFamilyOf: () => false }));

/** Its clock hardly moves, so nothing is found by a routine look. */
function track(pid: number, spared?: Choosers) {
  const never = spared ? [{ title: 'never', isNever: true, choosers: [spared] }] : [];
  const selection = { processes: [findTarget(pid)], rules: [...never, { title: 'all', choosers: [] }] };
  const settings = { selection, policy: { isNarrowed: true, minSizeBytes: 1 }, limits: {}, storage: {} };
  const tracker = new Tracker(settings as unknown as Settings, () => {}, new PatternJudge(() => {}));
  let now = performance.now() + 60_000;
  const look = () => {
    now += 0.001;
    tracker.update(now, Number.POSITIVE_INFINITY);
  };
  look();
  return { tracker, look };
}

test('a thaw is noticed though the dumped process has not run since its cgroup was last seen frozen', async () => {
  const { pid } = start('sleep', ['600']);
  await expect.poll(() => state(pid), PATIENCE).toBe('S');
  cgroup.isSet = true;
  const { tracker, look } = track(pid);
  const job = tracker.find(pid) as Job;
  job.adopt('stopped', 1, 0);
  look();
  look();
  expect([job.isFrozen, job.wakeRequest]).toEqual([true, undefined]);
  cgroup.isSet = false;
  look();
  expect(job.wakeRequest).toMatchObject({ reason: 'it was thawed' });
});

describe.skipIf(lacks('a process that changes its rule', 'root', 'python3'))('before a dump', () => {
  const RETITLE = `m = open('/proc/self/mem', 'r+b', 0); m.seek(int(open('/proc/self/stat').read().split()[47])); m.write(b'vip')`;

  test.for([
    ['user', 'os.setuid(60001)', { uids: [60001] }],
    ['command line', RETITLE, { match: [parsePattern('^vip')] }],
  ] as const)('a process that has changed its %s goes to the rule that spares it', async ([, change, spared]) => {
    const job = start('python3', ['-uc', `import os\nprint('ready'); input()\n${change}\nprint('done'); input()`]);
    expect(await job.nextLine()).toBe('ready');
    const { tracker, look } = track(job.pid, spared);
    expect([tracker.jobs.length, tracker.doubtsChoice(tracker.jobs)]).toEqual([1, false]);
    expect(await job.ask()).toBe('done');
    look();
    expect(tracker.doubtsChoice(tracker.jobs)).toBe(true);
    look();
    expect(tracker.jobs).toEqual([]);
  });
});
