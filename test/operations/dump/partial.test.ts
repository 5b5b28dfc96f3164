// Memory comes back as it is written, and `--free` stops once enough has. Sizes are the kernel's.
import { readdirSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sum } from '../../../src/text/figures.ts';
import { sandbox } from '../../support/dumptop.ts';
import { startFamily } from '../../support/family.ts';
import { lacks } from '../../support/needs.ts';
import { MIB, rss, startHolder } from '../../support/programs.ts';

function expectAbout(bytes: number, mib: number) {
  expect(bytes / MIB).toBeGreaterThanOrEqual(mib);
  expect(bytes / MIB).toBeLessThan(1.15 * mib);
}

const progressOf = (stderr) => stderr.split('\n').map((line: string) => JSON.parse(line));

describe.skipIf(lacks('dumps in part', 'gcc', 'ptrace'))('a dump', () => {
  test('takes what --free asks, more each time, and one restore brings all back', async () => {
    const [{ json, run, store }, { pid, ask }] = [sandbox(), await startHolder(100)];
    const before = rss(pid);
    const [first] = await json('dump', pid, '--free', '20M', '--compress', 'none');
    expectAbout(before - rss(pid), 20);
    expectAbout(statSync(first.path).size, 20);
    expect(Math.round((first.freedBytes + first.remainingBytes) / MIB)).toBe(100);
    expect(await json('inspect', first.path)).toMatchObject({ partial: true, state: 'dumped' });
    expect((await run(['list', pid])).stdout).toContain(' partly ');
    const between = rss(pid);
    expect((await run(['dump', pid, '--free', '50%'])).stdout).toMatch(/in part: freed 4\d MiB, and 3\d MiB is left/);
    expectAbout(between - rss(pid), first.remainingBytes / MIB / 2);
    const [image] = (await json('images')).filter((one) => one.pid === pid);
    expect(image).toMatchObject({ id: first.id, state: 'dumped' });
    expect(Math.abs(image.freedBytes - (before - rss(pid)))).toBeLessThan(MIB);
    expect(await json('dump', pid)).toMatchObject([{ id: first.id, path: first.path, remainingBytes: 0 }]);
    expect(rss(pid)).toBeLessThan(MIB);
    expect(await json('inspect', first.path)).toMatchObject({ partial: false, version: 1 });
    await json('restore', pid);
    expect([await ask(), readdirSync(store)]).toEqual(['whole', []]);
  });

  test('in part can go down a pipe, where it cannot be added to', async () => {
    const [{ json, run }, { pid, ask }] = [sandbox(), await startHolder(60)];
    const before = rss(pid);
    await json('dump', pid, '--free', '20M', '--pipe', 'cat > image');
    expectAbout(before - rss(pid), 20);
    expect((await run(['dump', pid])).stderr).toMatch(/partly dumped, and its image went to a pipe.*restore it/s);
    await json('restore', pid, '--pipe', 'cat image');
    expect(await ask()).toBe('whole');
  });

  test('of a family pauses all, takes the amount from them together, and says what is back as it goes', async () => {
    const [{ json, run }, { name, pids, ask }] = [sandbox(), await startFamily({ own: 24 })];
    const before = sum(pids, rss);
    const reports = await json('dump', name, '--free', '32M');
    expect(reports.map(({ remainingBytes }) => remainingBytes > 0)).toEqual([false, true, true]);
    expectAbout(
      sum(reports, ({ freedBytes }) => freedBytes),
      32,
    );
    expectAbout(before - sum(pids, rss), 32);
    await json('dump', name);
    expect(sum(pids, rss)).toBeLessThan(3 * MIB);
    await json('restore', name);
    const lines = progressOf((await run(['dump', name, '--progress', 'json'])).stderr);
    const freed = lines.map(({ freedBytes }) => freedBytes / MIB);
    expect(freed).toEqual(freed.toSorted((a, b) => a - b));
    expect(Math.round(freed.at(-1))).toBe(72);
    expect(lines.find(({ freedBytes }) => freedBytes > 0)).toMatchObject({ pid: pids[0], phase: 'writing' });
    await json('restore', name);
    expect(await ask()).toBe('whole');
  });

  test.each(['0', '0%', '101%', '-1G', 'much', ''])('refuses --free %j', async (amount) => {
    const { exitCode, stderr } = await sandbox().run(['dump', process.pid, `--free=${amount}`]);
    expect([exitCode, stderr]).toEqual([2, expect.stringMatching(/--free.*Expected/)]);
  });
});
