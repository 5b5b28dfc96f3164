// The process and its verified image outrank an edited image and a wrong record. segments.ts has a case for both engines.
import { closeSync, openSync, readFileSync, readSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { PAGE_BYTES, roundDown } from '../../src/proc/page.ts';
import { readStat } from '../../src/proc/stat.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start, startHolder } from '../support/programs.ts';
import { withPagesAt } from './edited.ts';

function peek(pid: number, address: number) {
  const [fd, page] = [openSync(`/proc/${pid}/mem`, 'r'), Buffer.alloc(4096)];
  readSync(fd, page, 0, page.length, address);
  closeSync(fd);
  return page;
}

const WAYS = [
  ['whole', [[]]],
  ['in part', [['--free', '8M']]],
  ['in part, twice', Array(2).fill(['--free', '8M'])],
  ['in part, and then whole', [['--free', '8M'], []]],
] as const;

describe.skipIf(lacks('edited images', 'gcc', 'ptrace', 'zstd', 'libzstd1'))('edits', { timeout: 300_000 }, () => {
  test.each(WAYS)('to the image of a process dumped %s leave no trace in it', async (_, dumps) => {
    const { folder, run, json } = sandbox();
    const { pid, ask, nextLine } = start(compile('gapped'));
    const data = Number(await nextLine());
    const argumentsPage = roundDown(readStat(pid).argStart);
    for (const amount of dumps) await json('dump', pid, '-o', 'image', '--compress', 'none', ...amount);
    const image = readFileSync(join(folder, 'image'));
    const untouched = data + 8 * PAGE_BYTES;
    const aboveCut = dumps.at(-1).length > 0 ? [data + 32 * MIB, data + 32 * MIB + PAGE_BYTES] : [];
    for (const [index, address] of [argumentsPage, ...aboveCut].entries()) {
      const before = peek(pid, address);
      writeFileSync(join(folder, 'edited'), withPagesAt(image, [untouched, address]));
      const { exitCode, stderr } = await run([
        'restore',
        pid,
        ...(index % 2 ? ['--pipe', 'cat edited'] : ['-i', 'edited']),
      ]);
      expect(peek(pid, address).equals(before)).toBe(true);
      expect([exitCode, stderr]).toEqual([7, expect.stringMatching(/pages that were not freed.*still dumped/s)]);
      expect(peek(pid, untouched).includes('junk')).toBe(false);
    }

    // A restore that is killed can't take back what it wrote.
    const killed = run(['restore', pid, '-i', '-']);
    killed.stdin.write(withPagesAt(image, [untouched]).subarray(0, -4096));
    await vi.waitUntil(() => peek(pid, untouched).includes('junk'), 120_000);
    killed.kill('SIGKILL');
    await killed;
    await json('restore', pid);
    expect(await ask()).toBe('whole');
  });

  test.skipIf(lacks('a /proc of its own', 'root'))(
    'take no room from the next restore, if one was killed',
    async () => {
      const [{ folder, run, json, shell }, { pid, ask }] = [sandbox(), await startHolder(32)];
      await json('dump', pid, '-o', 'image', '--compress', 'none');
      const killed = run(['restore', pid, '-i', '-']);
      killed.stdin.write(readFileSync(join(folder, 'image')).subarray(0, -4096));
      await vi.waitUntil(() => rss(pid) > 16 * MIB, 120_000);
      killed.kill('SIGKILL');
      await killed;
      // These figures never change, so it is refused all the same: but only once those pages have gone.
      const figures = { MemTotal: 4194304, MemFree: 2048, MemAvailable: 4096, SwapTotal: 0, SwapFree: 0 };
      writeFileSync(
        join(folder, 'meminfo'),
        Object.entries(figures)
          .map(([name, kib]) => `${name}: ${kib} kB\n`)
          .join(''),
      );
      const line = `mount --bind meminfo /proc/meminfo; exec "$NODE" "$DUMPTOP" restore ${pid}`;
      expect((await shell(`unshare --mount sh -ec '${line}'`)).exitCode).toBe(6);
      expect(rss(pid)).toBeLessThan(4 * MIB);
      await json('restore', pid);
      expect(await ask()).toBe('whole');
    },
  );

  test.each(['none', 'zstd'])('to a partial image (%s), or to its record, stop a further dump', async (compress) => {
    const [{ folder, store, run, json, shell }, { pid, ask }] = [sandbox(), await startHolder(24, {}, 'compressible')];
    const [{ id }] = await json('dump', pid, '-o', 'image', '--compress', compress, '--free', '8M');
    const [imagePath, recordPath] = [join(folder, 'image'), join(store, `${id}.json`)];
    const [image, record] = [readFileSync(imagePath), readFileSync(recordPath, 'utf8')];
    const expectRefused = async (edit: string) => {
      const before = readFileSync(imagePath);
      const { exitCode, stderr } = await run(['dump', pid]);
      expect([edit, exitCode, stderr]).toEqual([edit, 4, expect.stringMatching(/partly dumped, and.*restore it/s)]);
      expect(readFileSync(imagePath).equals(before)).toBe(true);
      writeFileSync(imagePath, image);
      writeFileSync(recordPath, record);
    };

    const repackings = [
      'zstd -dcf | gzip -1',
      compress === 'zstd' ? 'zstd -d' : 'zstd --no-compress-literals --fast=99',
    ];
    for (const command of repackings) {
      await shell(`(${command}) < image > other && mv other image`);
      await expectRefused(command);
    }
    writeFileSync(imagePath, Buffer.from(image).fill('junk', MIB / 4, MIB / 4 + 4));
    await expectRefused('four bytes');

    const right = JSON.parse(record).checkpoints.at(-1);
    const wrongFigures = [
      ...['records', 'pages', 'digest'].map((name) => ({ [name]: right[name] + 1 })),
      ...['bytes', 'fileBytes', 'remainingBytes'].map((name) => ({ [name]: right[name] - 4096 })),
      { fileBytes: right.fileBytes + 4096 },
      { address: right.address - 2 * MIB },
      { address: right.address + 2 * MIB },
      { isCompressed: !right.isCompressed },
    ];
    for (const wrong of wrongFigures) {
      writeFileSync(recordPath, JSON.stringify({ ...JSON.parse(record), checkpoints: [{ ...right, ...wrong }] }));
      await expectRefused(JSON.stringify(wrong));
    }

    await json('dump', pid);
    await json('restore', pid);
    expect(await ask()).toBe('whole');
  });

  test('are looked for only if the image or its record has changed', async () => {
    const [{ folder, store, run, json, shell }, { pid, ask }] = [sandbox(), await startHolder(96)];
    const [{ id }] = await json('dump', pid, '-o', 'image', '--compress', 'none', '--free', '64M');
    // A shell's count includes what its children have read.
    const readMore = async () =>
      Number((await shell(`dumptop dump ${pid} --free 2M > said && awk '/^rchar/ { print $2 }' /proc/$$/io`)).stdout);
    const untouched = await readMore();
    await shell('touch image');
    expect(untouched).toBeGreaterThan(0);
    expect((await readMore()) - untouched).toBeGreaterThan(32 * MIB);

    const recordPath = join(store, `${id}.json`);
    const record = readFileSync(recordPath, 'utf8');
    const right = JSON.parse(record).checkpoints.at(-1);
    const wrong = { ...right, fileBytes: right.fileBytes - 4096 };
    writeFileSync(recordPath, JSON.stringify({ ...JSON.parse(record), checkpoints: [wrong] }));
    expect((await run(['dump', pid])).exitCode).toBe(4);
    writeFileSync(recordPath, record);
    await readMore();

    await shell('cp -p image good; printf junk | dd of=image bs=1M seek=9 conv=notrunc; touch -r good image');
    expect((await run(['dump', pid])).exitCode).toBe(4);
    await json('restore', pid, '-i', join(folder, 'good'));
    expect(await ask()).toBe('whole');
  });
});
