import { afterEach, describe, expect, test, vi } from 'vitest';
import { findTarget } from '../../src/proc/target.ts';
import { listRecorded } from '../../src/processes/dumps.ts';
import { DumpedJob } from '../../src/watch/dumped-job.ts';
import { Job } from '../../src/watch/policy/job.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, startHolder } from '../support/programs.ts';
import { isDumped } from './support.ts';

afterEach(() => vi.unstubAllEnvs());

describe.skipIf(lacks('taking more', 'gcc', 'ptrace'))('a watcher that takes more from a partly dumped job', () => {
  test('makes no new dump, which nothing would wake, if someone has just restored the job', async () => {
    const [box, holder] = [sandbox(), await startHolder(40)];
    vi.stubEnv('DUMPTOP_DIR', box.store);
    await box.json('dump', holder.pid, '--free', '4M');
    const records = (await listRecorded()).map(({ record }) => record);
    using dumped = new DumpedJob(
      new Job(findTarget(holder.pid), false, 0),
      'budget',
      { storage: {} },
      undefined,
      records,
    );
    expect((await dumped.takeMore(4 * MIB)).freedBytes).toBeGreaterThan(0);
    await box.json('restore', holder.pid);
    await expect(dumped.takeMore(4 * MIB)).rejects.toThrow('no longer dumped');
    expect([isDumped(holder.pid), await holder.ask()]).toEqual([false, 'whole']);
  });
});
