import { describe, expect, test } from 'vitest';
import { HOST, programPath } from '../safety/bench.ts';
import { gatherApart } from '../safety/mounts.ts';
import { lacks } from '../support/needs.ts';
import { testMemoryPlaces } from './memory-places.ts';

describe.skipIf(lacks('places in memory', 'gcc', 'root'))('places in memory', () => {
  testMemoryPlaces(HOST, [
    ['an overlay on a tmpfs', 'overlay $PWD/memory', 'backed by tmpfs'],
    ['an overlay on a tmpfs that is out of sight', 'overlay $PWD/memory; umount -l memory', 'backed by tmpfs'],
    ['an overlay whose folders were named from elsewhere', 'overlay memory', 'backed by tmpfs'],
    ['a ramfs', 'mount -t ramfs none place', 'a ramfs'],
  ]);

  test('an overlay on a disk is a disk, even over a tmpfs, and --force allows the other way round', async () => {
    const facts = await gatherApart(
      HOST,
      `begin ${programPath('holder')} 8
      mkdir memory disk one other; mount -t tmpfs none memory; mkdir {memory,disk}/{lower,upper,work}
      overlay() { mount -t overlay -o lowerdir=$PWD/$1/lower,upperdir=$PWD/$2/upper,workdir=$PWD/$2/work none $3; }
      overlay memory disk one; overlay disk memory other
      dumptop dump $pid -o one; recover
      attempt dumptop dump $pid -o other
      fact doctor "$(DUMPTOP_DIR=$PWD/other dumptop doctor)"
      dumptop dump $pid -o other --force; recover`,
    );
    expect(facts('attempt')).toEqual([expect.stringMatching(/^4 .*backed by tmpfs/)]);
    expect(facts('doctor')[0]).toMatch(/store +fail .*backed by tmpfs/);
    expect([facts('recovery'), facts('answer')]).toEqual([Array(2).fill('restored'), Array(2).fill('whole')]);
  });
});
