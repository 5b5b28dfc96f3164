// A real stuck process would stall `ps` for the whole machine, so the reads of one process are made to give up.
import { describe, expect, test, vi } from 'vitest';
import { surveySharedMemory } from '../../src/engine/shared/survey.ts';
import { StuckProcess } from '../../src/proc/read.ts';
import { lacks } from '../support/needs.ts';
import { compile, start } from '../support/programs.ts';

const stuck = vi.hoisted(() => new Set<number>());

vi.mock('../../src/proc/locked-files.ts', async (load) => {
  const real = await load<typeof import('../../src/proc/locked-files.ts')>();
  return {
    ...real,
    readLockedPieces(id, name) {
      if (stuck.has(id)) throw new StuckProcess();
      return real.readLockedPieces(id, name);
    },
  };
});

async function startSegment(...variables: string[]) {
  const sharer = start('env', [...variables, compile('sharer'), 'segment', '4', '0']);
  await sharer.nextLine();
  return sharer.pid;
}

describe.skipIf(lacks('shared memory', 'gcc', 'root'))('beside a process whose variables are out of reach', () => {
  test("a rank's segment stays, and any other goes", async () => {
    const job = `PMIX_NAMESPACE=job${process.pid}`;
    const pids = [await startSegment(job, 'PMIX_RANK=0'), await startSegment()];
    const other = await startSegment(job, 'PMIX_RANK=1');
    stuck.add(other);
    expect(pids.map((pid) => surveySharedMemory([pid])[0].stay?.cause)).toEqual([
      expect.stringContaining(`a stuck process hides whether ${other} (sharer) is a rank`),
      undefined,
    ]);
  });
});
