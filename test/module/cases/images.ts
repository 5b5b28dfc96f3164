import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

const NOT_FREED = 'EBADMSG the image is damaged: it has pages that were not freed';

export function images(lab: Lab) {
  test.each([
    ['short', 'head -c -1 $p.dump > bad', 'No data available', 'the image ends too soon'],
    ['empty', ': > bad', 'No data available', 'the image ends too soon'],
    ['damaged', 'cp $p.dump bad; echo flaw | dd of=bad bs=1 seek=3000000 conv=notrunc', 'Bad message', 'checksum'],
    ['stale', 'cp $p.dump bad; restore $p; dump $p', 'Stale file handle', 'of another dump'],
    ['foreign', 'cat /proc/dump/$(subject plain) > bad', 'Stale file handle', 'of another dump'],
    ['compressed', 'zstd < $p.dump > bad', 'Invalid argument', 'an uncompressed image'],
  ])('an image that is %s fails, fills nothing, and the right one still works', async (_, spoil, expected, why) => {
    const [error, log, ...rest] = await lab.lines(`p=$(subject plain); dump $p; ${spoil}
      offer() { cat bad > /proc/dump/$p; }; error offer; last_log $p; is_freed $p
      state $p; restore $p; ask $p`);
    expect(error).toBe(expected);
    expect(log).toContain(why);
    expect(rest).toEqual(['dumped', 'whole']);
  });

  test('an image has no 4 KiB of zeros, whatever the size of a page, and is no larger than was said', async () => {
    const [imageBound = 0, memoryBound = 0, image = 0, memory = 0] = await lab.numbers(`p=$(subject striped 12)
      sizes() { cut -d' ' -f4,5 --output-delimiter=$'\\n' /proc/dumps; }
      say $p hold; sizes; dump $p; say $p free; sizes; is_freed $p; restore $p; is whole ask $p`);
    expect(memory / 2 ** 20).toBeCloseTo(4.5, 0);
    expect(memory).toBeLessThanOrEqual(memoryBound);
    expect(image).toBeLessThanOrEqual(imageBound);
  });

  test('memory with tags stays, since an image has no place for them', async ({ skip }) => {
    skip(!lab.hasMemoryTags, 'this guest has no memory tags');
    const script = `p=$(subject tagged); dump $p; rss $p; restore $p; is whole ask $p`;
    const [staysKiB = 0] = await lab.numbers(script);
    expect(staysKiB * 1024).toBeLessThanOrEqual(3 * lab.pageBytes);
  });

  test('a process that runs takes no image', async () => {
    const script = `p=$(subject plain); dump $p; restore $p; error restore $p; last_log $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['Stale file handle', 'it is not dumped', 'whole']);
  });

  test('an image with right checksums fills only pages that were freed', async () => {
    const lines = await lab.lines(`p=$(subject assorted); dump $p
      start() { echo 0x$(grep -m1 "$1" /proc/$p/maps | cut -d- -f1); }
      argv=$(cut -d' ' -f48 /proc/$p/stat)
      for at in $argv $(start 'r-xp.*libc') $(start 'rw-s.*/var/subjects/shared') $(start vdso) 0 0xffffffff81000000; do
        echo $(mutate $p $p.dump forge $at) $(last_log $p)
      done
      restore $p; is whole ask $p`);
    expect(lines).toEqual(Array(6).fill(NOT_FREED));
  });

  test('an image of a partly dumped process fills nothing above the cut', async () => {
    const script = `p=$(subject plain 12); begin_segments $p; take $((3 << 20)); tell free 1; tell end; cat <&3 >> image
      exec 3<&-; while IFS='- ' read -r start end _; do
        [ $((0x$end - 0x$start)) -lt $((12 << 20)) ] || at=$((0x$start + (11 << 20)))
      done < /proc/$p/maps
      echo $(mutate $p image forge $at) $(last_log $p); cat image > /proc/dump/$p; ask $p`;
    expect(await lab.lines(script)).toEqual([NOT_FREED, 'whole']);
  });

  test.each([
    ['before it is freed', 'register; say $p free'],
    ['after it is freed', 'say $p free; register'],
    ['between one free and another', 'say $p free; register; say $p free'],
  ])('a refused image leaves nothing in an area that gets a userfaultfd %s', async (_, steps) => {
    const script = `register() { echo > /run/subjects/register; eventually [ -e registered ]; }
      p=$(subject registered_later 1); say $p hold; dump $p; ${steps}
      mutate $p $p.dump forge $((256 << 20)); restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['EBADMSG', 'whole']);
  });

  test('none of 240 seeded mutations is accepted', async () => {
    const lines = await lab.lines(`p=$(subject sparse 5); dump $p; mutate $p $p.dump 740 240
      is_freed $p; restore $p; is whole ask $p`);
    expect(lines).toHaveLength(240);
    expect(lines.filter((line) => !/ (EBADMSG|ENODATA|ESTALE|EINVAL)$/.test(line))).toEqual([]);
  });
}
