import { expect, test } from 'vitest';
import type { Lab } from '../lab.ts';

export function reading(lab: Lab) {
  test('cat dumps a process, and cat restores it', async () => {
    const [before, dumped, cached, restored] = await lab.numbers(`p=$(subject plain 16); rss $p
      cat /proc/dump/$p > image; rss $p; fincore -nbo RES image
      cat image > /proc/dump/$p; rss $p; is whole ask $p`);
    expect(before).toBeGreaterThan(16 * 1024);
    expect(dumped).toBeLessThanOrEqual((2 * lab.pageBytes) / 1024);
    expect(cached).toBe(0);
    expect(restored).toBeGreaterThan(16 * 1024);
  });

  test('lists each process, owned by its user, and no thread', async () => {
    const [listed, expected, ...rest] = await lab.lines(`p=$(as_user 1000 subject waiters)
      cd /proc/dump; echo [1-9] $p*; cd /proc; echo [1-9] $p*
      stat -c '%u %a' /proc/dump/$p
      threads=(/proc/$p/task/*); for t in "\${threads[@]##*/}"; do [ $t = $p ] || [ ! -e /proc/dump/$t ]; done
      error say 4000000 hold; error cat /proc/dump/0$p; error chmod 666 /proc/dump/$p`);
    expect(listed).toBe(expected);
    const missing = 'No such file or directory';
    expect(rest).toEqual(['1000 600', missing, missing, 'Operation not permitted']);
  });

  test.each([
    'cp /proc/dump/$p image',
    'dd if=/proc/dump/$p of=image bs=1M',
    'dd if=/proc/dump/$p of=image bs=1M oflag=direct',
    'dd if=/proc/dump/$p of=image bs=1000',
    'busybox cat /proc/dump/$p > image',
    'busybox cp /proc/dump/$p image',
  ])('%s frees', async (command) => {
    const script = `p=$(subject plain 1); ${command}; state $p; busybox cat image > /proc/dump/$p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', 'whole']);
  });

  test.each([
    'md5sum /proc/dump/$p',
    'cat /proc/dump/$p > /dev/null',
    'cat /proc/dump/$p | cat > image',
    'gzip -1 < /proc/dump/$p > image',
    'echo > image; cat /proc/dump/$p >> image',
    '{ rm image; cat /proc/dump/$p; } > image',
  ])('%s frees nothing, fails, and says why', async (command) => {
    const [error, log, answer] = await lab.lines(`p=$(subject plain 1); set -o pipefail
      attempt() { ${command}; }; error attempt; last_log $p; ask $p`);
    expect(error).toBe('Operation canceled');
    expect(log).toContain('nothing freed');
    expect(answer).toBe('whole');
  });

  test('a reader that leaves early lets it go on', async () => {
    expect(await lab.lines('p=$(subject plain); head -c 100000 /proc/dump/$p > image; ask $p')).toEqual(['whole']);
  });

  test('with trust_pipes, any whole read frees', async () => {
    const script = `p=$(subject plain 1); flag=/sys/module/dump/parameters/trust_pipes
      echo 1 > $flag; cat /proc/dump/$p | zstd > image; echo 0 > $flag
      state $p; zstd -d < image > /proc/dump/$p; ask $p`;
    expect(await lab.lines(script)).toEqual(['dumped', 'whole']);
  });

  test('a dumped process keeps its command line, and cannot be read again', async () => {
    const script = `p=$(MARK=here subject plain 1); dump $p
      tr '\\0' ' ' < /proc/$p/cmdline; grep -zc MARK=here /proc/$p/environ; error cat /proc/dump/$p; restore $p; ask $p`;
    expect(await lab.lines(script)).toEqual(['subject plain 1 1', 'Operation already in progress', 'whole']);
  });
}
