// Places that look like a disk and are memory.
import { expect, test } from 'vitest';
import { type Bench, programPath } from '../safety/bench.ts';
import { gatherApart } from '../safety/mounts.ts';

/** Each line mounts `place`. It may use `memory`, a tmpfs, and `overlay FOLDER`, which keeps its upper layer there. */
export function testMemoryPlaces(bench: Bench, places: Array<[about: string, line: string, kind: string]>) {
  test.each(places)('%s is refused', async (_, line, kind) => {
    const facts = await gatherApart(
      bench,
      `begin ${programPath('holder')} 8
      mkdir memory place lower; mount -t tmpfs none memory
      overlay() { mkdir "$1"/{upper,work}; mount -t overlay -o "lowerdir=lower,upperdir=$1/upper,workdir=$1/work" none place; }
      ${line}
      DUMPTOP_DIR=$PWD/place/store attempt dumptop dump $pid; ask`,
    );
    expect(facts('attempt')).toEqual([
      expect.stringMatching(`^4 .* is ${kind}, so an image there stays in memory.*--force`),
    ]);
    expect(facts('answer')).toEqual(['whole']);
  });
}
