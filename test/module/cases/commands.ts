import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

export function commands(lab: Lab) {
  test('hold, a pipeline, free', async () => {
    const script = `p=$(subject plain 1); say $p hold; state $p
      cat /proc/dump/$p | gzip -1 > image; state $p; say $p free; state $p
      zcat image > /proc/dump/$p; state $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['held', 'held', 'dumped', 'free', 'whole']);
  });

  test('free needs a whole read, and resume needs the memory', async () => {
    const script = `p=$(subject plain 1); error say $p free; error say $p nonsense
      say $p hold; head -c 9999 /proc/dump/$p > part; error say $p free; state $p
      say $p resume; ask $p; dump $p; error say $p resume; state $p`;
    const [invalid, noData] = ['Invalid argument', 'No data available'];
    expect(await lab.lines(script)).toEqual([invalid, invalid, noData, 'held', 'whole', noData, 'dumped']);
  });

  test('a held process reads the same twice, and says how large its image is', async () => {
    const [bound = 0, exact, size] = await lab.numbers(`p=$(subject assorted); say $p hold
      cut -d' ' -f4 /proc/dumps; cat /proc/dump/$p > image; cmp image /proc/dump/$p
      cut -d' ' -f4 /proc/dumps; stat -c %s image`);
    expect(exact).toBe(size);
    expect(bound).toBeGreaterThanOrEqual(size);
  });

  test('a second read that would differ fails, and the first image still restores', async () => {
    const script = `p=$(subject plain 1); say $p hold; dump $p
      data=$(awk -F- '/rw-p.*subject/ { print $1 }' /proc/$p/maps)
      echo x | dd of=/proc/$p/mem bs=1 seek=$((0x$data + 100)) status=none conv=notrunc
      error cat /proc/dump/$p; say $p free; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['Stale file handle', 'whole']);
  });

  test('a hold made on a descriptor that is open both ways ends with it', async () => {
    const script = `p=$(subject plain 1); exec 3<> /proc/dump/$p; echo hold >&3; cat <&3 > image; state $p
      error say $p free; exec 3<&-; ask $p`;
    expect(await lab.lines(script)).toEqual(['held', 'Device or resource busy', 'whole']);
  });

  test('each hold on one descriptor gives an image, and a read after resume gives nothing', async () => {
    const script = `p=$(subject plain 1); exec 3<> /proc/dump/$p; tell hold; cat <&3 > first; tell resume
      wc -c <&3; ask $p; tell hold; cat <&3 > second; tell free; state $p
      cat second >&3; tell resume; ask $p; tell hold; tell segments; take $((1 << 40)); [ -s image ]`;
    expect(await lab.lines(script)).toEqual(['0', 'whole', 'dumped', 'whole']);
  });

  test('a segment is freed only once it has been read, and only while it is one of the last two', async () => {
    const script = `p=$(subject plain 12); error say $p segments; begin_segments $p
      error tell free 0; error tell free 1; error tell end
      tell next 1; head -c 5000 <&3 > image; error tell free 1; error tell next 1; error tell free; state $p
      cat <&3 >> image; take 1; take 1; error tell free 1; error tell free 4; tell free 3; error tell free 2; state $p
      exec 3<&-; head -c 4096 /dev/zero >> image; cat image > /proc/dump/$p; ask $p`;
    const [invalid, noData] = ['Invalid argument', 'No data available'];
    const whileHeld = [invalid, noData, noData, invalid, noData, invalid, invalid, 'held'];
    expect(await lab.lines(script)).toEqual([...whileHeld, noData, noData, noData, 'dumped', 'whole']);
  });

  test('a partly dumped process keeps the rest through a failed restore, and its image can go on', async () => {
    const script = `p=$(subject plain 12)
      begin_segments $p; take $((3 << 20)); tell free 1; cp image freed; take $((4 << 20)); exec 3<&-
      cut -d' ' -f2,7 /proc/dumps; left=$(field Anonymous /proc/$p/smaps_rollup); [ $left -gt 6000 -a $left -lt 10000 ]
      error cat /proc/dump/$p; { head -c -8192 freed > /proc/dump/$p; } 2> /dev/null || :
      is $left field Anonymous /proc/$p/smaps_rollup
      mv freed image; begin_segments $p; take $((1 << 40)); tell end; cat <&3 >> image; tell free 1; exec 3<&-
      cut -d' ' -f2,7 /proc/dumps; is_freed $p; cat image > /proc/dump/$p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped partial', 'Operation already in progress', 'dumped', 'whole']);
  });

  test('after hold, a restored process waits for resume, or can be freed again', async () => {
    const script = `p=$(subject plain 1); dump $p
      say $p hold; restore $p; state $p; say $p free; state $p; is_freed $p
      exec 3<> /proc/dump/$p; echo hold >&3; cat $p.dump >&3; state $p; exec 3<&-; ask $p`;
    expect(await lab.lines(script)).toEqual(['restored', 'dumped', 'restored', 'whole']);
  });

  test('resume takes a process from a stalled reader, who then frees nothing', async () => {
    const script = `p=$(subject plain 1); exec 3< /proc/dump/$p; head -c 4096 <&3 > image; state $p
      say $p resume; ask $p; error cat <&3; state $p`;
    expect(await lab.lines(script)).toEqual(['held', 'whole', 'Stale file handle', 'free']);
  });
}
