import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../../support/dumptop.ts';
import { lacks } from '../../support/needs.ts';
import { MIB, rss, startHolder } from '../../support/programs.ts';
import { PATIENCE, startWatcher } from '../support.ts';

/** By name and labels, without the prefix and the watcher's label. */
function readMetrics(file: string): Record<string, number> {
  const lines = (existsSync(file) ? readFileSync(file, 'utf8') : '').matchAll(
    /^dumptop_(\w+)\{watcher=".*?[^\\]"(.*)\} (.*)/gm,
  );
  return Object.fromEntries(Array.from(lines, ([, name, labels, value]) => [name + labels, Number(value)]));
}

describe.skipIf(lacks('--metrics-file', 'gcc', 'ptrace', 'prometheus'))('--metrics-file', () => {
  test('follows a dump and a wake, passes promtool, and is written only on a change', async () => {
    const [box, holder] = [sandbox(), await startHolder(32)];
    mkdirSync(join(box.folder, 'metrics'));
    const file = join(box.folder, 'metrics', 'a "b" $c.prom');
    const shows = (figures: object) => expect.poll(() => readMetrics(file), PATIENCE).toMatchObject(figures);
    const watcher = await startWatcher(box, '-p', holder.pid, '--stopped-for', '0', '--metrics-file', file);
    await shows({ watching: 1, 'jobs,state="running"': 1, freed_bytes: 0 });
    const before = rss(holder.pid);
    holder.child.kill('SIGSTOP');
    await shows({ 'jobs,state="running"': 0, 'jobs,state="dumped"': 1, dumps_total: 1 });
    const image = readdirSync(box.store).find((name) => name.endsWith('.dump'));
    expect(readMetrics(file).stored_bytes).toBe(statSync(join(box.store, image)).size);
    expect(Math.abs(readMetrics(file).freed_bytes - (before - rss(holder.pid)))).toBeLessThan(2 * MIB);
    const { ino, mtimeMs, mode } = statSync(file);
    await sleep(2500);
    expect([statSync(file), mode & 0o777]).toMatchObject([{ ino, mtimeMs }, 0o644]);

    holder.child.kill('SIGCONT');
    await shows({ restores_total: 1, wake_seconds_count: 1, freed_bytes: 0, stored_bytes: 0 });
    const { elapsedMs } = await watcher.until('restored');
    expect(readMetrics(file).wake_seconds_sum).toBeGreaterThan((elapsedMs - 1) / 1000);
    await watcher.stop();
    expect([readMetrics(file).watching, readdirSync(join(file, '..')).length]).toEqual([0, 1]);
    const check = await execa('promtool', ['check', 'metrics'], { inputFile: file, reject: false, all: true });
    expect(check).toMatchObject({ exitCode: 0, all: '' });
  });

  test('counts a dump that fails, and a restore', async () => {
    const [box, undumpable, lost] = [sandbox(), await startHolder(16), await startHolder(16)];
    const file = join(box.folder, 'dumptop.prom');
    const pipes = ['--pipe', `[ $DUMPTOP_PID = ${lost.pid} ] && cat > /dev/null`, '--restore-pipe', 'false'];
    const watcher = await startWatcher(
      box,
      '-p',
      undumpable.pid,
      lost.pid,
      '--stopped-for',
      '0',
      '--metrics-file',
      file,
      ...pipes,
    );
    for (const { child } of [undumpable, lost]) child.kill('SIGSTOP');
    await watcher.until('dumped', lost.pid);
    lost.child.kill('SIGCONT');
    for (const operation of ['dump', 'restore'])
      await expect
        .poll(() => readMetrics(file)[`failures_total,operation="${operation}"`], PATIENCE)
        .toBeGreaterThan(0);
  });

  test.each([
    ['link', /it is not a regular file$/],
    ['missing/file', /cannot write the metrics to .*missing\/file: /],
  ])('warns of a %s, and goes on', async (name, reason) => {
    const [box, holder] = [sandbox(), await startHolder(16)];
    writeFileSync(join(box.folder, 'precious'), 'kept');
    symlinkSync('precious', join(box.folder, 'link'));
    const watcher = await startWatcher(
      box,
      '-p',
      holder.pid,
      '--stopped-for',
      '0',
      '--metrics-file',
      join(box.folder, name),
    );
    expect((await watcher.until('warning')).reason).toMatch(reason);
    holder.child.kill('SIGSTOP');
    await watcher.until('dumped');
    expect(await watcher.stop()).toBe(0);
    expect([
      readFileSync(join(box.folder, 'link'), 'utf8'),
      lstatSync(join(box.folder, 'link')).isSymbolicLink(),
    ]).toEqual(['kept', true]);
  });
});
