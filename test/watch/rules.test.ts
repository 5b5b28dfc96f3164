// Rules in a file, on real processes.
import { closeSync, existsSync, openSync, renameSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { startFamily } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start, state } from '../support/programs.ts';
import { isDumped, PATIENCE, startWatcher, uniqueTag } from './support.ts';

/** A folder with a file of rules, and jobs that only this test's watchers choose. */
function setUp() {
  const [box, tag] = [sandbox(), uniqueTag()];
  const path = join(box.folder, 'watch.toml');
  return {
    box,
    path,
    tag,
    /** As most editors do. */
    save(text: string) {
      writeFileSync(`${path}~`, text, { mode: 0o644 });
      renameSync(`${path}~`, path);
    },
    async begin(word: string, { mib = 16, as = [] as string[], isStopped = true } = {}) {
      const rights = as.length > 0 ? [...as, '--inh-caps=+dac_override', '--ambient-caps=+dac_override'] : [];
      const job = start('setpriv', [...rights, compile('holder'), tag, word, `${mib}`]);
      expect(await job.nextLine()).toBe('ready');
      if (isStopped) job.child.kill('SIGSTOP');
      return job;
    },
    watch: (...flags: string[]) => startWatcher(box, '--match', tag, '--config', path, ...flags),
  };
}

const stopped = (word: string) => `[[rule]]\nstopped-for = "0.1s"\nmatch = " (${word}) "\n`;

async function expectWhole(...jobs: Array<ReturnType<typeof start>>) {
  for (const job of jobs) {
    job.child.kill('SIGCONT');
    expect(await job.ask()).toBe('whole');
  }
}

describe.skipIf(lacks('watch --config', 'gcc', 'root'))('watch --config', () => {
  test('the first rule that matches wins, and the flags narrow every rule', async () => {
    const { save, begin, watch } = setUp();
    const spared = [
      await begin('batch-vip'),
      await begin('batch-slow'),
      await begin('other'),
      await begin('batch-out'),
    ];
    const inGroup = await begin('other', { as: ['--reuid=60001', '--groups=60100'] });
    const batch = await begin('batch');
    save(`[[rule]]\nmatch = " batch-vip "\nnever = true\n[[rule]]\nmatch = " batch-slow "\nstopped-for = "1h"\n${stopped('batch.*')}
      [[rule]]\ngroup = 60100\nstopped-for = "1s"`);
    const watcher = await watch('--avoid', 'batch-out');
    await watcher.until('dumped', undefined, 2);
    expect(rss(batch.pid)).toBeLessThan(MIB);
    await expectWhole(batch, inGroup, ...spared);
    expect(await watcher.stop()).toBe(0);
    expect(watcher.all('dump').map(({ pid, rule }) => [pid, rule])).toEqual([
      [batch.pid, 'rule 3 (line 7)'],
      [inGroup.pid, 'rule 4 (line 11)'],
    ]);
  });

  test('each user has a budget of their own, which jobs under other rules neither count towards nor give way to', async () => {
    const { save, begin, watch } = setUp();
    const of = (uid: number, word: string, mib: number) =>
      begin(word, { mib, as: [`--reuid=${uid}`], isStopped: false });
    const [large, small] = [await of(60001, 'sim', 48), await of(60001, 'sim', 24)];
    const others = [await of(60002, 'sim', 24), await of(60002, 'sim', 24), await of(60002, 'editor', 64)];
    save(
      'min-available = 0\nmax-pressure = 0\n[[rule]]\nmatch = " sim "\nuser-budget = "64M"\n[[rule]]\nidle-for = "1h"',
    );
    const watcher = await watch();
    await watcher.until('dumped', large.pid);
    expect(rss(large.pid) + rss(small.pid)).toBeLessThan(64 * MIB);
    await expectWhole(small, ...others);
    expect(await watcher.stop()).toBe(0);
    expect(watcher.all('dump')).toMatchObject([
      { pid: large.pid, cause: 'budget', reason: expect.stringContaining('the jobs of user 60001 under rule 1') },
    ]);
    await expectWhole(large);
  });

  test("a rule's budget holds, and one that is raised during a dump takes no further job", async () => {
    const { box, save, begin, watch } = setUp();
    const run = (word: string, mib: number) => begin(word, { mib, isStopped: false });
    const [large, small, other] = [await run('sim', 48), await run('sim', 24), await run('other', 56)];
    const [gate, image] = [join(box.folder, 'gate'), join(box.folder, '$DUMPTOP_PID')];
    const slow = `pipe = 'until [ -e ${gate} ] || [ ! -d ${box.folder} ]; do sleep 0.1; done; cat > ${image}'`;
    const top = `min-available = 0\nmax-pressure = 0\n${slow}\nrestore-pipe = 'cat ${image}'\n`;
    save(`${top}[[rule]]\nmatch = " sim "\nbudget = "64M"`);
    const watcher = await watch();
    await watcher.until('dump', large.pid);
    save(`${top}[[rule]]\nmatch = " (sim|other) "\nbudget = "1G"`);
    await watcher.until('reloaded');
    writeFileSync(gate, '');
    await watcher.until('dumped', large.pid);
    expect(await watcher.stop()).toBe(0);
    expect(watcher.all('dump')).toMatchObject([
      { pid: large.pid, cause: 'budget', reason: expect.stringContaining('the jobs under rule 1') },
    ]);
    await expectWhole(large, small, other);
  });

  test('a job comes back by the restore-pipe of its dump, or by a mended one', async () => {
    const { box, save, begin, watch } = setUp();
    const [first, second] = [await begin('first'), await begin('second')];
    const pipes = (to: string, from: string) =>
      `pipe = 'cat > ${box.folder}/${to}$DUMPTOP_PID'\nrestore-pipe = 'cat ${box.folder}/${from}$DUMPTOP_PID'\n`;
    save(pipes('old', 'old') + stopped('first'));
    const watcher = await watch();
    await watcher.until('dumped', first.pid);
    save(pipes('new', 'typo') + stopped('first|second'));
    await watcher.until('dumped', second.pid);
    await expectWhole(first);
    second.child.kill('SIGCONT');
    await watcher.until('failed', second.pid);
    save(pipes('new', 'new') + stopped('first|second'));
    await watcher.until('restored', second.pid);
    await expectWhole(second);
    expect(watcher.all('failed', first.pid)).toEqual([]);
  });

  test('a saved change is taken up, a bad one is not, and a job that no rule chooses comes back', async () => {
    const { box, path, save, begin, watch } = setUp();
    const [first, second, kept] = [await begin('first'), await begin('second'), await begin('kept')];
    save(stopped('first|kept'));
    const watcher = await watch();
    await watcher.until('dumped', undefined, 2);

    save(`${stopped('second')}idel-for = "1h"\n`);
    expect((await watcher.until('warning')).message).toMatch(
      /line 4: unknown key .*"idle-for".* The rules in force stay/,
    );
    expect([first, second, kept].map(({ pid }) => isDumped(pid))).toEqual([true, false, true]);

    writeFileSync(path, `on-event = 'touch ${box.folder}/$DUMPTOP_EVENT'\n${stopped('second|kept')}`);
    await watcher.until('dumped', second.pid);
    await watcher.until('restored', first.pid);
    expect(watcher.all('restore')).toMatchObject([{ pid: first.pid, cause: 'unchosen' }]);
    expect([isDumped(first.pid), state(first.pid), isDumped(kept.pid)]).toEqual([false, 'T', true]);
    await expect.poll(() => existsSync(join(box.folder, 'reloaded')), PATIENCE).toBe(true);
    await expectWhole(first, second, kept);
    expect([watcher.all('dump').length, watcher.all('reloaded').length]).toEqual([3, 1]);
  });

  test('a file that is half written, emptied, cut short or removed chooses no more than it did', async () => {
    const { path, save, begin, watch } = setUp();
    const [chosen, bystander] = [await begin('chosen'), await begin('bystander')];
    save(stopped('nothing'));
    const watcher = await watch();
    const fd = openSync(path, 'w');
    writeSync(fd, '[[rule]]\nstopped-for = "0.1s"\n');
    expect((await watcher.until('warning')).reason).toContain('open for writing');
    writeSync(fd, 'match = " chosen "\n');
    closeSync(fd);
    await watcher.until('dumped', chosen.pid);
    const changes = [
      [() => writeFileSync(path, '[[rule]]\nstopped-for = "0.1s"\n'), 'looks cut short'],
      [() => writeFileSync(path, ''), 'no rule and no setting'],
      [() => writeFileSync(path, 'stopped-for = "0.1s"\n'), 'lost all its rules'],
      [() => rmSync(path), 'no such file'],
    ] as const;
    for (const [index, [change, reason]] of changes.entries()) {
      change();
      expect((await watcher.until('warning', undefined, index + 2)).reason).toContain(reason);
    }
    expect(isDumped(chosen.pid)).toBe(true);
    await expectWhole(chosen, bystander);
    expect(watcher.all('dump').map(({ pid }) => pid)).toEqual([chosen.pid]);
  });

  test('with a bad file at the start it dumps nothing, but adopts and wakes; the mended file is taken up', async () => {
    const { box, save, begin, watch } = setUp();
    const [called, waiting, piped] = [await begin('old'), await begin('old'), await begin('piped')];
    const image = `${box.folder}/$DUMPTOP_PID`;
    const pipes = `pipe = 'cat > ${image}'\nrestore-pipe = 'cat ${image}'\n`;
    save(stopped('old'));
    const crashed = await watch();
    await crashed.until('dumped', undefined, 2);
    save(pipes + stopped('old|piped'));
    await crashed.until('dumped', piped.pid);
    await crashed.stop('SIGKILL');

    const late = await begin('late');
    save(`${pipes}${stopped('old|late')}oops`);
    const watcher = await watch('--stopped-for', '0');
    expect((await watcher.until('warning')).message).toMatch(/line 6: .*Nothing is dumped until/);
    await watcher.until('adopted', undefined, 3);
    await expectWhole(called);
    expect([watcher.all('dump'), isDumped(waiting.pid)]).toEqual([[], true]);

    save(pipes + stopped('old|late'));
    await watcher.until('dumped', late.pid);
    await watcher.until('restored', piped.pid);
    await expectWhole(waiting, piped, late);
  });

  test("a new watcher brings back an earlier one's dump that its own rules leave out", async () => {
    const { save, begin, watch } = setUp();
    const [left, spared] = [await begin('left'), await begin('spared')];
    save(stopped('left|spared'));
    const crashed = await watch();
    await crashed.until('dumped', undefined, 2);
    await crashed.stop('SIGKILL');
    save('[[rule]]\nmatch = " spared "\nnever = true');
    const watcher = await watch();
    await watcher.until('restored', undefined, 2);
    await expectWhole(left, spared);
    expect(watcher.all('restore').map(({ cause }) => cause)).toEqual(['unchosen', 'unchosen']);
  });

  test('an idle time that is shortened takes effect, and an application that no rule chooses comes back whole', async () => {
    const { box, path, save, begin, tag } = setUp();
    const [idle, family] = [await begin('idle', { isStopped: false }), await startFamily({ own: 4 })];
    for (const pid of family.pids) process.kill(pid, 'SIGSTOP');
    save(`[[rule]]\nmatch = "${tag}"\nidle-for = "1h"\n[[rule]]\nstopped-for = "0.5s"`);
    const watcher = await startWatcher(box, '-p', [idle.pid, ...family.pids].join(), '--config', path);
    expect((await watcher.until('dumped')).pids).toEqual(family.pids);
    save(`[[rule]]\nmatch = "${tag}"\nidle-for = "1s"`);
    expect((await watcher.until('restored', family.pid)).pids).toEqual(family.pids);
    await watcher.until('dumped', idle.pid);
    expect(family.pids.filter(isDumped)).toEqual([]);
    expect(await idle.ask()).toBe('whole');
    expect(watcher.all('dump', family.pid)).toHaveLength(1);
  });

  test('--config-if-present goes by the flags until the file appears', async () => {
    const { box, path, tag, save, begin } = setUp();
    const job = await begin('job');
    const watcher = await startWatcher(box, '--match', tag, '--config-if-present', path, '--stopped-for', '0.1s');
    await watcher.until('dumped', job.pid);
    save(stopped('another'));
    await watcher.until('restored', job.pid);
    await expectWhole(job);
    expect(watcher.all('warning')).toEqual([]);
  });
});
