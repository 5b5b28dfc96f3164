import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listThreads } from '../../../src/proc/read.ts';
import { sandbox } from '../../support/dumptop.ts';
import { lacks, USER, USER_CELL } from '../../support/needs.ts';
import { MIB, PROGRAMS, rss, start, startHolder } from '../../support/programs.ts';
import { startCase, startNamed, startReady } from '../../support/screen.ts';

describe.skipIf(lacks('list and maps', 'gcc', 'python3', 'ptrace'))('dumptop list', () => {
  test('has every process, the largest first, with its figures and its dump', async () => {
    const [running, dumped, { json }] = [await startHolder(16), await startHolder(), sandbox()];
    const [report] = await json('dump', dumped.pid);
    const all = await json('list');
    const sizes = all.map(({ rssBytes }) => rssBytes);
    expect(sizes).toEqual(sizes.toSorted((a, b) => b - a));
    const entry = (pid: number) => all.find((one) => one.pid === pid);
    expect(entry(running.pid)).toMatchObject({
      ...{ name: 'holder', ppid: process.pid, user: USER, state: 'S', threads: 2, cpuPercent: 0 },
      ...{ rssBytes: rss(running.pid), dumped: false, imagePath: null },
    });
    expect(entry(running.pid).freeableBytes).toBeGreaterThan(16 * MIB);
    expect(entry(dumped.pid)).toMatchObject({ dumped: true, imagePath: report.path, imageBytes: report.imageBytes });
  });

  test("takes a thread's id for its process, and so does maps", async () => {
    const [{ pid }, { json }] = [await startHolder(), sandbox()];
    const tid = listThreads(pid).find((id) => id !== pid);
    expect(await json('list', '-p', `${tid}`)).toMatchObject([{ pid }]);
    expect(await json('list', '-p', `${tid},${pid}`)).toMatchObject([{ pid }]);
    expect(await json('maps', `${tid}`, '--summary')).toMatchObject({ pid });
  });

  test('measures CPU use', async () => {
    const [{ cpuPercent }] = await sandbox().json('list', '-p', start('sh', ['-c', 'while :; do :; done']).pid);
    expect(cpuPercent).toBeGreaterThan(0);
    expect(cpuPercent).toBeLessThan(120);
  });

  test('prints no control code, and ends quietly in a pipe', async () => {
    const [{ pid }, { run, json, shell }] = [await startNamed('a\x1b[2J\nb) R (\x9b'), sandbox()];
    expect((await run(['list', '-p', pid])).stdout).toMatch(
      RegExp(String.raw`^.*COMMAND\n *\d+ +${USER_CELL} .* S +a\?\[2J\?b\) R \(\?$`),
    );
    expect((await json('list', '-p', pid))[0].name).toBe('a\x1b[2J\nb) R (\x9b');
    expect(await shell('dumptop list | head -0')).toMatchObject({ exitCode: 0, stderr: '' });
  });

  test.each([
    [['list', '-p', '4194304'], 3, 'there is no process 4194304'],
    [['maps', '4194304'], 3, 'no such process'],
    [['maps', '7x'], 2, 'Expected a PID'],
    [['lst'], 2, "unknown command 'lst'"],
    [['list', 'one', 'more'], 2, 'too many arguments'],
    [['-d', '0'], 2, 'Expected from 0.001'],
    [['-d', 'soon'], 2, 'Expected a time'],
    [['-s', 'size'], 2, 'Expected one of pid, user, rss'],
    [['list', '-s', 'idle'], 2, 'Expected one of pid, user, rss'],
    [['-b', '-s', 'idle'], 2, 'only the screen has the column idle'],
    [['list', '-u', 'no-such-user'], 3, 'there is no user "no-such-user"'],
    [['-b', '-n', '0'], 2, 'Expected a whole number above 0'],
    [['list', '-d', '1'], 2, '--delay needs -b or -n'],
    [['-u', 'root', 'images'], 2, 'is for the screen'],
    [['-p', '1,x'], 2, 'Expected a PID'],
    [['--readonly', 'dump', '4194304'], 2, 'is for the screen'],
    [['-p', '4194304', 'images'], 2, 'is for the screen'],
  ])('%j fails with code %i', async (args, exitCode, message) => {
    const result = await sandbox().run(args);
    expect(result).toMatchObject({ exitCode, stdout: '', stderr: expect.stringContaining(message) });
  });
});

describe.skipIf(lacks('list and maps', 'gcc', 'python3', 'ptrace'))('dumptop maps', () => {
  test('splits the areas into dumpable and skipped, with reasons and totals', async () => {
    const [{ pid }, { run, json }] = [await startCase('hard-memory', 'locked'), sandbox()];
    const { areas, ...totals } = await json('maps', pid);
    expect(areas).toContainEqual(expect.objectContaining({ verdict: 'skip', reason: 'locked', staysBytes: MIB }));
    expect(totals).toMatchObject({ pid, dumped: false, areaCount: areas.length });
    expect(totals.freedBytes + totals.staysBytes).toBe(totals.rssBytes);
    expect(await json('maps', pid, '--summary')).toEqual(totals);
    expect((await run(['maps', pid])).stdout).toMatch(
      /^Dumpable areas[\s\S]*save +\[stack\][\s\S]*Skipped areas[\s\S]*1\.0M +0 +0 +skip .*locked it in memory[\s\S]*Stays +1\.0 MiB$/,
    );
  });

  test('counts pages given up with MADV_FREE apart from what a dump gains', async () => {
    const [{ pid }, { json }] = [await startCase('hard-memory', 'lazy-free'), sandbox()];
    const { rssBytes, freedBytes, lazyFreeBytes, staysBytes } = await json('maps', pid, '--summary');
    expect(lazyFreeBytes).toBeGreaterThan(0.8 * MIB);
    expect(freedBytes + lazyFreeBytes + staysBytes).toBe(rssBytes);
  });

  test("knows a thread's stack", async () => {
    const { areas } = await sandbox().json('maps', (await startHolder()).pid);
    expect(areas.filter(({ kind }) => kind === 'stack').map(({ name }) => name)).toEqual(['', '[stack]']);
  });

  test.each([
    ...['zero-pages', 'shared-memory', 'shared-file', 'alternate'].map((name) => [
      name,
      () => startCase('hard-memory', name),
    ]),
    ['Python', () => startReady('python3', '-c', 'd = {n: str(n) for n in range(10**5)}; input("ready\\n")')],
    ['Node', () => startReady(process.execPath, join(PROGRAMS, 'worker.js'))],
  ])('predicts to a fiftieth the dump of %s', async (_, begin) => {
    const [{ pid }, { json }] = [await begin(), sandbox()];
    // A program that works on has no one right answer.
    process.kill(pid, 'SIGSTOP');
    const predicted = await json('maps', pid, '--summary');
    const [{ rssBeforeBytes, rssAfterBytes, freedBytes, path }] = await json('dump', pid);
    const { savedBytes } = await json('inspect', path);
    expect(Math.abs(predicted.freedBytes / (rssBeforeBytes - rssAfterBytes) - 1)).toBeLessThan(0.02);
    expect(Math.abs(predicted.gainBytes / freedBytes - 1)).toBeLessThan(0.02);
    expect(Math.abs(predicted.writtenBytes / savedBytes - 1)).toBeLessThan(0.02);
  });
});
