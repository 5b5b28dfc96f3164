import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

export function memory(lab: Lab) {
  const kib = (pages: number) => (pages * lab.pageBytes) / 1024;

  test.each([
    ['protections', 2],
    ['assorted', 40],
    ['areas', 2],
    ['reservation', 2],
    ['sparse 32', 2],
    ['scattered 400', 2],
    ['pinned', 24],
  ])('%s: at most %i pages stay, and all comes back in no more memory', async (kind, stays) => {
    const [before = 0, dumped, after] = await lab.numbers(`p=$(subject ${kind})
      field Anonymous /proc/$p/smaps_rollup; dump $p; rss $p; restore $p
      field Anonymous /proc/$p/smaps_rollup; is whole ask $p`);
    expect(dumped).toBeLessThanOrEqual(kib(stays));
    // It may have been caught before its first wait, and then touches a few pages more.
    expect(after).toBeLessThanOrEqual(before + kib(4));
  });

  test('an area with a guard region is freed, and keeps its guard', async ({ skip }) => {
    const [pid] = await lab.lines('subject guarded 2> log || is "subject: no guard regions" cat log');
    skip(!pid, 'this kernel has no guard regions');
    const [stays] = await lab.numbers(`p=${pid}; dump $p; rss $p; restore $p; is whole ask $p`);
    expect(stays).toBeLessThanOrEqual(kib(2));
  });

  test('huge pages come back huge', async () => {
    const hugeMiB = lab.hugePageBytes / 2 ** 20;
    const mib = Math.max(16, 2 * hugeMiB);
    const [before, dumped, after] = await lab.numbers(`p=$(subject huge ${mib})
      huge() { field AnonHugePages /proc/$p/smaps_rollup; }; huge; dump $p; huge; restore $p; huge; is whole ask $p`);
    expect(before).toBeGreaterThanOrEqual((mib - hugeMiB) * 1024);
    expect([dumped, after]).toEqual([0, before]);
  });

  test('swapped pages are saved, and their swap is freed', async () => {
    const [before, dumped] = await lab.numbers(`p=$(subject swapped 8)
      field VmSwap /proc/$p/status; dump $p; field VmSwap /proc/$p/status; restore $p; is whole ask $p`);
    expect(before).toBeGreaterThan(4096);
    expect(dumped).toBe(0);
  });

  test('pages shared with a relative stay, unless they are asked for', async () => {
    const [image, stays, fullImage, fullStays] = await lab.numbers(`p=$(subject forked 8)
      dump $p; stat -c %s $p.dump; rss $p; restore $p; is whole ask $p
      say $p 'hold include-shared'; dump $p; say $p free; stat -c %s $p.dump; rss $p; restore $p; is whole ask $p`);
    expect(image).toBeLessThan(2 ** 20 + 50 * lab.pageBytes);
    expect(stays).toBeGreaterThan(8 * 1024);
    expect(fullImage).toBeGreaterThan(9 * 2 ** 20);
    expect(fullStays).toBeLessThanOrEqual(kib(2));
  });

  test('pages given up with MADV_FREE are not saved, unless they were written again', async () => {
    const [image, stays] = await lab.numbers(`p=$(subject given_up 16)
      dump $p; stat -c %s $p.dump; rss $p; restore $p; is whole ask $p`);
    expect(image).toBeGreaterThan(2 ** 20);
    expect(image).toBeLessThan(2 * 2 ** 20);
    expect(stays).toBeLessThanOrEqual(kib(2));
  });

  test('a mapped file that is cut short meanwhile does not block the restore', async () => {
    const script = 'p=$(subject truncatable); dump $p; truncate -s 4096 /var/subjects/truncatable; restore $p; ask $p';
    expect(await lab.lines(script)).toEqual(['whole']);
  });

  test.each([
    ['busy_ring', 'Operation now in progress', 'it has io_uring requests in flight'],
    ['polled_ring', 'Operation now in progress', 'a kernel thread polls its io_uring'],
    ['cloned', 'Too many users', 'it shares its address space with another process'],
  ])('%s is refused', async (kind, error, log) => {
    const script = `p=$(subject ${kind}); error dump $p; last_log $p; ask $p`;
    expect(await lab.lines(script)).toEqual([error, log, 'whole']);
  });
}
