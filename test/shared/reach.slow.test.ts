// Memory without a name is not out of reach.
import { describe, expect, test } from 'vitest';
import { mayName, parseRingFiles } from '../../src/engine/shared/ring-files.ts';
import { lacks } from '../support/needs.ts';
import { generations, withFamily } from './family.ts';

const isLacking = lacks('shared memory', 'gcc', 'root');

describe.skipIf(isLacking)("another process's io_uring", () => {
  // A ring keeps any file whose name is part of what it shows, so these must not start as other tests' names do.
  test.each(['a sharer', 'a-sharer\\t\\\\040/x\\ny'])('keeps the memfd that it has registered: %s', async (name) => {
    const facts = await withFamily(`MEMFD_NAME=$'${name}' family memfd 12 0
      peer ring $(memfd)
      fact said "$(dumptop dump $pid 2>&1)"; allocated dumped`);
    expect(facts('said')[0]).toMatch(/stays: an io_uring of \d+ \(peer\) may have it too/);
    expect(facts('dumped')).toEqual(['12']);
  });
});

test('a ring that was too busy to list its files may have any', () => {
  const info = (table: string) => `SqThread:\t-1\nUserFiles:\t2\n${table}UserBufs:\t0\n`;
  expect(parseRingFiles(info('    0: <none>\n    1: memfd:a b\n'), true)).toEqual(['memfd:a b']);
  expect([parseRingFiles(info(''), true), parseRingFiles('pos:\t0\n', false)]).toEqual([undefined, undefined]);
  expect(parseRingFiles(info(''), false)).toEqual([]);
});

test('a ring keeps no file of another name', () => {
  const long = `/memfd:${'x'.repeat(40)} (deleted)`;
  expect([mayName('/memfd:other\\040(deleted)', long), mayName('socket:[7]', long)]).toEqual([false, false]);
  expect([mayName('log', '/dev/shm/a b (deleted)'), mayName('a b', '/dev/shm/a b (deleted)')]).toEqual([false, true]);
});

describe.skipIf(isLacking)('the memory of an MPI rank', () => {
  test.each([
    ['segment', 'PMIX_NAMESPACE=job$$', 'PMIX_RANK'],
    ['memfd', 'OMPI_MCA_ess_base_jobid=$$', 'OMPI_COMM_WORLD_RANK'],
    ['memfd', 'SLURM_JOB_ID=$$ SLURM_STEP_ID=0', 'SLURM_PROCID'],
    ['segment', 'PMI_SIZE=2', 'PMI_RANK'],
  ])('stays while another rank is left out, and goes with it: %s, %s', async (kind, job, rank) => {
    const facts = await withFamily(`as=(env ${job} ${rank}=0)
      family ${kind} 12 0
      PEER="env ${job} ${rank}=1 $PEER" peer open /dev/null; fact rank $peer
      fact said "$(dumptop dump $pid 2>&1)"; allocated dumped
      dumptop restore $pid > /dev/null
      dumptop dump --together $pid $peer > /dev/null; allocated dumped
      dumptop restore --together $pid $peer > /dev/null; turns`);
    expect(facts('said')[0]).toContain(`stays: ${facts('rank')[0]} (peer) is a rank of the same MPI job`);
    expect([facts('dumped'), facts('answer')]).toEqual([['12', '0'], generations(1)]);
  });

  test("goes beside the same rank's wrapper, and a rank of another job", async () => {
    const facts = await withFamily(`as=(env PMIX_NAMESPACE=job$$ PMIX_RANK=0)
      family memfd 12 0
      PEER="\${as[*]} $PEER" peer open /dev/null
      PEER="env PMIX_NAMESPACE=other$$ PMIX_RANK=1 $PEER" peer open /dev/null
      dumptop dump $pid > /dev/null; allocated dumped`);
    expect(facts('dumped')).toEqual(['0']);
  });
});

describe.skipIf(isLacking)('a restore', () => {
  test.each([
    ['segment', 'attach $segment'],
    ['memfd', 'map $(memfd)'],
    ['memfd', 'open $(memfd)'],
  ])('names a process that came late, and its family is whole: %s, %s', async (kind, way) => {
    const facts = await withFamily(`family ${kind} 4 1
      dumptop dump --tree $pid > /dev/null
      peer ${way}; fact peer $peer
      attempt dumptop restore --tree $pid; turns`);
    expect(facts('attempt')[0]).toMatch(RegExp(`^0 .*${facts('peer')[0]} \\(peer\\) opened the shared memory /`));
    expect(facts('answer')).toEqual(generations(2));
  });

  test('warns of one that wrote and has gone, and otherwise of none', async () => {
    const facts = await withFamily(`family memfd 4 0
      dumptop dump $pid > /dev/null
      peer map $(memfd); end $peer
      attempt dumptop restore $pid; turns
      dumptop dump $pid > /dev/null
      attempt dumptop restore $pid; turns`);
    expect(facts('attempt')).toEqual([expect.stringMatching(/^0 .*another program opened the shared memory/), '0 ']);
    expect(facts('answer')).toEqual(generations(2));
  });
});
