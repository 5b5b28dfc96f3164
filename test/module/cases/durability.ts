import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

const NOT_WHOLE = 'Operation canceled: nothing freed: the file does not read back as the whole image';
const NO_FILE = 'Operation canceled: nothing freed: no file has the image; for a pipe, use hold and free';
const PATCH = 'dd of=image conv=notrunc status=none';

export function durability(lab: Lab) {
  test.each([
    ['emptied by a second cat', '>', 'cat /proc/dump/$p 2> log > image || :', NOT_WHOLE],
    ['emptied, and appended to', '>>', ': > image', NO_FILE],
    ['given a hole', '>', 'fallocate -p -o 1M -l 4096 image', NOT_WHOLE],
    ['changed in one byte', '>', `printf x | ${PATCH} bs=1 seek=100`, NOT_WHOLE],
    ['given its header twice', '>', `${PATCH} if=image bs=4096 count=1 seek=1`, NOT_WHOLE],
    ['replaced by a copy', '>', 'cp image copy; mv copy image', NO_FILE],
  ])('a file that is %s half way frees nothing', async (_, redirection, spoil, expected) => {
    const script = `p=$(subject plain); attempt() { { head -c 3M; ${spoil}; cat; } < /proc/dump/$p ${redirection} image; }
      refusal $p attempt; ask $p`;
    expect(await lab.lines(script)).toEqual([expected, 'whole']);
  });

  test('a file that is renamed half way is still the image, and can be changed afterwards', async () => {
    const script = `p=$(subject plain); { head -c 3M; mv image $p.dump; cat; } < /proc/dump/$p > image
      state $p; restore $p; ask $p; : > $p.dump; rm $p.dump`;
    expect(await lab.lines(script)).toEqual(['dumped', 'whole']);
  });

  test('a FUSE server is not dumped onto its own mount, though another process is', async () => {
    const script = `server=$(subject fuse_server); p=$(subject plain 1); trap 'umount -l /disk/served' EXIT
      attempt() { cat /proc/dump/$server > served/own; }; refusal $server attempt
      cat /proc/dump/$p > served/other; dump $server; state $p; state $server
      restore $server; cat served/other > /proc/dump/$p; ask $p; ask $server`;
    const refused = 'Resource deadlock avoided: it serves a file that the caller has open for writing';
    expect(await lab.lines(script)).toEqual([refused, 'dumped', 'dumped', 'whole', 'whole']);
  });

  test.each([
    ['Ctrl-C', 'kill $!'],
    ['resume', 'say $p resume'],
  ])('while a sync waits for the held process, nobody can change the file, and %s ends it', async (_, end) => {
    // The sync goes on after the dump has given up, and keeps the mount busy for a moment.
    const script = `p=$(subject fuse_server); truncate -s 16M served/disk; mke2fs -q -t ext4 -O ^has_journal served/disk
      mkdir on; mount -o loop,noinit_itable served/disk on; trap 'eventually umount /disk/on 2> /dev/null; umount -l /disk/served' EXIT
      : > on/image; sync -f on; cat /proc/dump/$p > on/image 2> log & eventually grep -q dump_image_file /proc/$!/stack
      error eval ': > on/image'; error eval 'echo >> on/image'; error rm on/image
      ${end}; wait $! || state $p; ask $p; rm on/image`;
    const busy = 'Text file busy';
    expect(await lab.lines(script)).toEqual([busy, busy, 'Operation not permitted', 'free', 'whole']);
  });

  test.each(['memory', 'overlay'])('an image in %s on tmpfs frees, with a notice', async (folder) => {
    const script = `mkdir memory overlay; mount -t tmpfs none memory; mkdir memory/{lower,upper,work}
      mount -t overlay -o lowerdir=memory/lower,upperdir=memory/upper,workdir=memory/work,xino=off none overlay
      trap 'umount overlay memory' EXIT; p=$(subject plain 1)
      cat /proc/dump/$p > ${folder}/image; last_log $p; cat ${folder}/image > /proc/dump/$p; ask $p`;
    expect(await lab.lines(script)).toEqual([
      'the image is on tmpfs, where it takes the memory that is freed',
      'whole',
    ]);
  });
}
