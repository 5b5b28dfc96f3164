import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { storePath } from '../../../src/store/store.ts';
import { sandbox } from '../../support/dumptop.ts';
import { lacks } from '../../support/needs.ts';
import { MIB, rss, startHolder } from '../../support/programs.ts';

test('the store is $DUMPTOP_DIR, else the XDG state folder, else a default', () => {
  expect(storePath({ DUMPTOP_DIR: '/a', XDG_STATE_HOME: '/b' })).toBe('/a');
  expect(storePath({ XDG_STATE_HOME: '/b' })).toBe('/b/dumptop');
  expect(storePath({ XDG_STATE_HOME: 'relative' })).toMatch(
    process.getuid() ? /\/\.local\/state\/dumptop$/ : /^\/var\/lib\/dumptop$/,
  );
});

describe.skipIf(lacks('places', 'gcc', 'gzip', 'zstd', 'util-linux-extra', 'ptrace'))('where images go', () => {
  test('the store: private, out of the page cache, listed, and cleared by the restore', async () => {
    const { json, store } = sandbox();
    const holder = await startHolder(16);
    const [dumped] = await json('dump', holder.pid, '--label', 'mine');
    expect(dumped).toMatchObject({
      pid: holder.pid,
      name: 'holder',
      engine: 'ptrace',
      place: 'store',
      rssAfterBytes: rss(holder.pid),
    });
    expect(dumped.freedBytes).toBeGreaterThan(16 * MIB);
    expect(readdirSync(store).map((name) => statSync(join(store, name)).mode & 0o777)).toEqual([0o600, 0o600]);
    expect((await execa('fincore', ['-nb', '-o', 'RES', dumped.path])).stdout.trim()).toBe('0');
    const { pid, path, imageBytes } = dumped;
    expect(await json('images')).toContainEqual(
      expect.objectContaining({ pid, path, imageBytes, state: 'dumped', label: 'mine' }),
    );
    expect(await json('inspect', path)).toMatchObject({ pid, id: dumped.id, verified: true, plainBytes: imageBytes });
    expect(await json('restore', pid)).toMatchObject([{ pid, path }]);
    expect([await holder.ask(), readdirSync(store)]).toEqual(['whole', []]);
  });

  test('a named file, with spaces and accents, is found again and left', async () => {
    const { json, run, folder } = sandbox();
    const holder = await startHolder();
    await json('dump', holder.pid, '-o', 'mémoire $(vive).dump', '--compress', 'zstd');
    expect((await run(['restore', holder.pid], { cwd: '/' })).exitCode).toBe(0);
    expect([await holder.ask(), existsSync(join(folder, 'mémoire $(vive).dump'))]).toEqual(['whole', true]);
  });

  test.each([
    ['a redirect', 'dumptop dump $P -o - > f && [ $(fincore -nb -o RES f) = 0 ]', 'dumptop restore $P'],
    ['a redirect, read from a redirect', 'dumptop dump $P -o - > f', 'dumptop restore $P -i - < f'],
    ['a pipeline', 'dumptop dump $P -o - | gzip -1 > f', 'cat f | dumptop restore $P -i -'],
    ['a pipeline that loses the image', 'dumptop dump $P -o - | md5sum', 'dumptop restore $P'],
    [
      'a pipeline with no spare copy',
      'dumptop dump $P -o - -f | cat > f; ! ls store/*.dump',
      'dumptop restore $P -i <(cat f)',
    ],
    ['--pipe both ways', "dumptop dump $P --pipe 'gzip -1 > f'", "dumptop restore $P --pipe 'gzip -d < f'"],
    ['--pipe as a filter', 'dumptop dump $P --pipe base64 -o f', "dumptop restore $P --pipe 'base64 -d' -i f"],
    ['zstd by another hand, renamed', 'dumptop dump $P -o f && zstd -q --rm f -o g.txt', 'dumptop restore $P -i g.txt'],
    ['zstd taken off by hand', 'dumptop dump $P -o f --compress zstd', 'zstd -d < f | dumptop restore $P -i -'],
  ])('%s', async (_, dump, restore) => {
    const { shell, store } = sandbox();
    const holder = await startHolder(6);
    expect(await shell(`P=${holder.pid}; ${dump}`)).toMatchObject({ exitCode: 0 });
    expect(rss(holder.pid)).toBeLessThan(MIB);
    expect(await shell(`P=${holder.pid}; ${restore}`)).toMatchObject({ exitCode: 0, stderr: '' });
    expect([await holder.ask(), readdirSync(store)]).toEqual(['whole', []]);
  });

  test.each([
    [
      'a tmpfs',
      '-o /dev/shm/dumptop-test-$P',
      4,
      /is a tmpfs, so an image there stays in memory and frees nothing\.\n.*--force/,
    ],
    ['a device', '-o /dev/null -f', 2, /not a regular file/],
    ['a redirect to a device', '-o - > /dev/null', 2, /a device/],
    ['an existing file', '-o mine', 4, /mine exists/],
    ['the end of another file', '-o - >> mine', 2, /not empty/],
    ['a folder that is not there', '-o no/such', 3, /no: no such file or directory/],
    ['an empty name', "-o ''", 2, /must not be empty/],
    ['a command that only prints it', '--pipe gzip', 2, /printed the image instead of storing it/],
    ['a reader that goes away', '-o - | head -c 1', 1, /went away/],
  ])('%s is refused', async (_, flags, exitCode, cause) => {
    const { shell, folder, store } = sandbox();
    const holder = await startHolder();
    writeFileSync(join(folder, 'mine'), 'keep');
    expect(await shell(`P=${holder.pid}; dumptop dump $P ${flags}`)).toMatchObject({
      exitCode,
      stderr: expect.stringMatching(cause),
    });
    expect([await holder.ask(), readdirSync(store), readFileSync(join(folder, 'mine'), 'utf8')]).toEqual([
      'whole',
      [],
      'keep',
    ]);
    expect(existsSync(`/dev/shm/dumptop-test-${holder.pid}`)).toBe(false);
  });

  test.skipIf(lacks('mounting', 'root'))(
    'a place without room is refused before it fills, and auto compresses to fit',
    async () => {
      const { shell } = sandbox();
      const [random, text] = [await startHolder(32), await startHolder(32, {}, 'compressible')];
      const { stdout, stderr } = await shell(`
      export -f dumptop; mkdir small
      unshare --mount bash -c 'mount -t tmpfs -o size=16m none small
        dumptop dump ${random.pid} -o small -f; echo $?
        dumptop dump ${text.pid} -o small -f --compress none; echo $? $(ls small)
        dumptop dump ${text.pid} -o small -f --json; dumptop restore ${text.pid} > /dev/null'`);
      expect(String(stderr).match(/small has 16 MiB free and the image needs 32 MiB/g)).toHaveLength(2);
      const [first, second, report = ''] = String(stdout).split('\n');
      expect([first, second, JSON.parse(report)[0].compression]).toEqual(['6', '6', 'zstd']);
      expect([await random.ask(), await text.ask()]).toEqual(['whole', 'whole']);
    },
  );

  test('--force replaces a file, but never the image of a process that is still dumped', async () => {
    const { json, run } = sandbox();
    const [first, second] = [await startHolder(), await startHolder()];
    await json('dump', first.pid, '-o', 'f');
    expect((await run(['dump', second.pid, '-o', 'f', '-f'])).stderr).toContain(
      'the image of a process that is still dumped',
    );
    await json('restore', first.pid);
    await json('dump', first.pid, '-o', 'f', '-f');
    await json('restore', first.pid);
    await json('dump', first.pid, '--pipe', 'cat > f');
    expect((await run(['dump', second.pid, '--pipe', 'cat > f'])).stderr).toContain('might overwrite it');
    await json('restore', first.pid, '-i', 'f');
    expect([await first.ask(), await second.ask()]).toEqual(['whole', 'whole']);
  });

  test('several processes need a folder, or a command that tells them apart', async () => {
    const { json, run, folder } = sandbox();
    const holders = [await startHolder(), await startHolder()];
    const pids = holders.map(({ pid }) => pid);
    expect(await run(['dump', ...pids, '-o', 'f'])).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('the image of one process'),
    });
    expect(await run(['dump', ...pids, '--pipe', 'cat > f'])).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('once for each process'),
    });
    mkdirSync(join(folder, 'out'));
    expect(await json('dump', ...pids, '-o', 'out')).toHaveLength(2);
    expect(await json('restore', '--all')).toHaveLength(2);
    await json('dump', pids.join(), '--pipe', 'cat > $DUMPTOP_PID');
    await json('restore', ...pids, '--pipe', 'cat $DUMPTOP_PID');
    for (const holder of holders) expect(await holder.ask()).toBe('whole');
  });

  test('a moved, stale, foreign, damaged or cut image is refused, and the right one still works', async () => {
    const { json, run, folder } = sandbox();
    const [holder, other] = [await startHolder(), await startHolder()];
    await json('dump', holder.pid, '-o', 'stale');
    await json('restore', holder.pid);
    expect(await holder.ask()).toBe('whole');
    await json('dump', other.pid, '-o', 'foreign');
    await json('dump', holder.pid, '-o', 'image');
    renameSync(join(folder, 'image'), join(folder, 'moved'));
    const bytes = readFileSync(join(folder, 'moved'));
    writeFileSync(join(folder, 'cut'), bytes.subarray(0, -4096));
    bytes[bytes.length - 9000] ^= 1;
    writeFileSync(join(folder, 'damaged'), bytes);
    writeFileSync(join(folder, 'text'), 'hello');
    expect(await run(['restore', holder.pid])).toMatchObject({
      exitCode: 3,
      stderr: expect.stringContaining('no longer at'),
    });
    const causes = {
      stale: 'an earlier dump',
      foreign: `another process, ${other.pid}`,
      damaged: 'fails its checksum',
      cut: 'cut short',
      text: 'not a dumptop image',
    };
    for (const [file, cause] of Object.entries(causes)) {
      expect(await run(['restore', holder.pid, '-i', file])).toMatchObject({
        exitCode: 7,
        stderr: expect.stringContaining(cause),
      });
      expect(rss(holder.pid)).toBeLessThan(MIB);
    }
    expect(await run(['inspect', 'damaged'])).toMatchObject({
      exitCode: 7,
      stderr: expect.stringContaining('is damaged'),
    });
    await json('restore', holder.pid, '-i', 'moved');
    expect(await holder.ask()).toBe('whole');
  });

  test('an image that expands without end is refused at once, in a small heap', async () => {
    const { json, shell } = sandbox();
    await json('dump', (await startHolder(1)).pid, '-o', 'image');
    for (const start of ['true', 'head -c 4096 image', 'cat image']) {
      for (const compressor of ['zstd', 'gzip -1']) {
        const line = `(${start}; cat /dev/zero) | ${compressor} | NODE_OPTIONS=--max-old-space-size=32 dumptop inspect -; echo \${PIPESTATUS[2]}`;
        expect(await shell(line)).toMatchObject({
          stdout: '7',
          stderr: expect.stringMatching(/not a dumptop image|damaged/),
        });
      }
    }
  });
});
