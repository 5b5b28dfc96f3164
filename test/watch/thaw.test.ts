// A thaw in the middle of one of the watcher's looks. Only the cgroup's files are made up.
import { expect, test, vi } from 'vitest';
import { readHomeFolders } from '../../src/engine/freezer/side-cgroup.ts';
import { isSetToFreeze } from '../../src/proc/freezer.ts';
import { findTarget } from '../../src/proc/target.ts';
import { PatternJudge } from '../../src/watch/pattern-judge.ts';
import type { Settings } from '../../src/watch/settings.ts';
import { Tracker } from '../../src/watch/tracker.ts';
import { start, state } from '../support/programs.ts';
import { PATIENCE } from './support.ts';

vi.mock('../../src/engine/freezer/side-cgroup.ts', { spy: true });
vi.mock('../../src/proc/freezer.ts', { spy: true });
// The test's own children would be spared as the watcher's.
vi.mock('../../src/proc/stat.ts', async (original) => ({ ...(await original()), isInFamilyOf: () => false }));

/** As a thaw does to a dumped process. */
function runForAnInstant(pid: number) {
  process.kill(pid, 'SIGSTOP');
  while (state(pid) !== 'T');
  process.kill(pid, 'SIGCONT');
  while (state(pid) !== 'S');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
}

test('a dumped job is called for if it is thawed just after its cgroup was read for another process', async () => {
  const [dumped, other] = [start('cat').pid, start('cat').pid];
  await expect.poll(() => [dumped, other].map(state), PATIENCE).toEqual(['S', 'S']);
  vi.mocked(readHomeFolders).mockReturnValue(['/paused', '/']);
  vi.mocked(isSetToFreeze).mockReturnValue(true);
  const selection = { processes: [dumped, other].map(findTarget), rules: [{ title: 'all', choosers: [] }] };
  const settings = { selection, policy: { isNarrowed: true, minSizeBytes: 0 }, limits: {}, storage: {} };
  const tracker = new Tracker(settings as unknown as Settings, () => {}, new PatternJudge(() => {}));
  const look = () => tracker.update(performance.now(), Number.POSITIVE_INFINITY);
  look();
  const job = tracker.find(dumped);
  job?.adopt('stopped', 0, performance.now());
  look();
  expect(job).toMatchObject({ phase: 'dumped', isFrozen: true, wakeRequest: undefined });

  vi.mocked(isSetToFreeze)
    .mockReturnValue(false)
    .mockImplementationOnce(() => {
      runForAnInstant(dumped);
      return true;
    });
  look();
  look();
  expect(job?.wakeRequest).toEqual({ cause: 'continued', reason: 'it was thawed' });
});
