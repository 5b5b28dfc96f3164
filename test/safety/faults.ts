// The one list of faults, for both engines.
import { type Bench, SOAK } from './bench.ts';
import { testSilentMounts } from './mounts.ts';
import { testChangedFiles, testFailingPlaces, testStuckPlaces } from './places.ts';
import { testForcedFiles, testRecords } from './records.ts';
import { testRivals } from './rivals.ts';
import { testSegments } from './segments.ts';
import { ALL_OPERATIONS, testEveryStep, testLastSteps, testRandomMoments } from './signals.ts';

export function testFaults(bench: Bench) {
  // Each run of dumptop takes seconds in a guest.
  const isBrief = bench.engine === 'module' && !SOAK;
  if (SOAK) for (const signal of ['KILL', 'INT', 'HUP']) testEveryStep(bench, signal, ALL_OPERATIONS);
  else if (isBrief) testEveryStep(bench, 'KILL', ['a dump in segments', 'a restore from a part'], /^write@process/);
  else {
    testEveryStep(bench, 'KILL', ['a dump', 'a restore']);
    testEveryStep(bench, 'KILL', ['a dump in segments', 'a further dump'], /^(?!ptrace$|pwrite64$)/);
    testEveryStep(bench, 'INT', ['a dump in segments', 'a restore'], /^(?!ptrace$|pwrite64$)/);
  }
  if (!isBrief) {
    testLastSteps(bench, 2, 1);
    testLastSteps(bench, 200, SOAK ? 1 : 50);
  }
  testRandomMoments(bench, SOAK ? 1000 : isBrief ? 8 : 30);
  testSegments(bench, isBrief);
  testFailingPlaces(bench, isBrief);
  testStuckPlaces(bench);
  testChangedFiles(bench);
  if (!isBrief) testSilentMounts(bench);
  testRivals(bench, SOAK ? 200 : 15);
  testRecords(bench);
  if (!isBrief) testForcedFiles(bench);
}
