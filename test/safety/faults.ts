// The one list of faults, for both engines.
import { type Bench, SOAK } from './bench.ts';
import { testSilentMounts } from './mounts.ts';
import { testChangedFiles, testFailingPlaces, testStuckPlaces } from './places.ts';
import { testRecords } from './records.ts';
import { testRivals } from './rivals.ts';
import { testEveryStep, testLastSteps, testRandomMoments } from './signals.ts';

export function testFaults(bench: Bench) {
  // Each run of dumptop takes seconds in a guest.
  const isBrief = bench.engine === 'module' && !SOAK;
  testEveryStep(bench, isBrief ? ['KILL'] : ['KILL', 'INT', 'HUP']);
  if (!isBrief) testLastSteps(bench, 2, 1);
  testLastSteps(bench, 200, SOAK ? 1 : 50);
  testRandomMoments(bench, SOAK ? 1000 : isBrief ? 8 : 30);
  testFailingPlaces(bench);
  testStuckPlaces(bench);
  testChangedFiles(bench);
  testSilentMounts(bench);
  testRivals(bench, SOAK ? 200 : 15);
  testRecords(bench);
}
