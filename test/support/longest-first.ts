import { BaseSequencer, type TestSpecification } from 'vitest/node';
import { tierOf } from './tiers.ts';

/** A long file that starts late leaves the other worker idle at the end. The times that a run prints give the order. */
const LONGEST = [
  'safety/faults-module',
  'module/module',
  'real/programs-module',
  'safety/hard-module',
  'module/dumptop',
  'watch/guest',
  'safety/machine',
  'safety/faults-ptrace',
  'safety/hard-ptrace',
  'watch/budget',
  'tui/dumping',
  'tui/browsing',
  'tui/terminals',
];

function rank({ moduleId }: TestSpecification) {
  const place = LONGEST.findIndex((name) => moduleId.includes(`/test/${name}.`));
  return (tierOf(moduleId) === 'full' ? 0 : LONGEST.length + 1) + (place === -1 ? LONGEST.length : place);
}

export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const ranks = new Map(files.map((file) => [file, rank(file)]));
    return (await super.sort(files)).sort((a, b) => Number(ranks.get(a)) - Number(ranks.get(b)));
  }
}
