import { BaseSequencer, type TestSpecification } from 'vitest/node';
import { needsOf } from './tiers.ts';

/** A long file that starts late leaves the other workers idle at the end. A run prints the time of each. */
const LONGEST = [
  'module/module',
  'safety/hard-module',
  // These mostly wait, which leaves the cores to the three emulated CPUs of the two files above.
  'watch/deadlines',
  'watch/idle',
  'watch/slurm',
  'watch/soak/soak',
  'watch/traffic',
  'watch/resting',
  'safety/faults-module',
  'watch/guest',
  'safety/other-guests',
  'safety/machine',
  'watch/frozen',
  'hub/hub',
  'real/install',
  'package/dkms',
  'safety/faults-ptrace',
  'module/dumptop',
  'shared/faults',
  'real/applications',
  'package/bare-root',
  'safety/hard-ptrace',
  'watch/budget',
];

/** After those come other guests, then real processes, then the rest. */
function rank({ moduleId }: TestSpecification) {
  const place = LONGEST.findIndex((name) => moduleId.includes(`/test/${name}.`));
  if (place !== -1) return place - LONGEST.length;
  const needs = needsOf(moduleId);
  if (needs.includes("'qemu-system-x86'")) return 0;
  return needs.length > 0 ? 1 : 2;
}

export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const ranks = new Map(files.map((file) => [file, rank(file)]));
    return (await super.sort(files)).sort((a, b) => Number(ranks.get(a)) - Number(ranks.get(b)));
  }
}
