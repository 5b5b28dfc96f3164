import { existsSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../../support/dumptop.ts';
import { lacks } from '../../support/needs.ts';
import { MIB, startHolder } from '../../support/programs.ts';
import { openScreen, startReady } from '../../support/screen.ts';
import { isDumped, PATIENCE, startWatcher } from '../support.ts';
import { ALICE, BOB, sharedMachine, socketsOf, untilWhy } from './support.ts';

const SLEEPER = "import time\ndata = b'x' * (16 << 20)\nprint('ready', flush=True)\nwhile True: time.sleep(0.1)";

describe.skipIf(lacks('status', 'gcc', 'ptrace', 'python3', 'tmux'))('status', () => {
  test('says what each job waits for, in a command and on the screen', async () => {
    const [box, idle, stopped] = [sandbox(), await startHolder(16), await startHolder(16)];
    const sleeper = await startReady('python3', '-c', SLEEPER);
    expect((await box.run(['status'])).stdout).toMatch(/^No watcher is running/);
    stopped.child.kill('SIGSTOP');
    const first = await startWatcher(box, '-p', idle.pid, stopped.pid, '--stopped-for', '1h', '--idle-for', '2h');
    const second = await startWatcher(box, '-p', sleeper.pid, '--idle-for', '2s');
    expect(await untilWhy(box, stopped.pid, /^stopped for \d+ s of 1 h$/)).toMatchObject({
      state: 'stopped',
      rule: 'the command line: dump when stopped for 1 h, or idle for 2 h',
    });
    await untilWhy(box, idle.pid, /^idle for \d+ s of 2 h$/);
    await untilWhy(box, sleeper.pid, /^not idle: it sleeps between steps/);
    const { stdout } = await box.run(['status']);
    for (const part of [`Watcher ${first.pid} of`, `Watcher ${second.pid} of`, 'All its jobs: 1 running, 1 stopped'])
      expect(stdout).toContain(part);
    expect((await box.run(['status', process.pid])).stdout).toMatch(/^No watcher has \d+ \(.*\) as a job of yours/);
    expect(await box.run(['status', 2 ** 22])).toMatchObject({ exitCode: 3 });

    const screen = await openScreen([stopped.pid], { box, width: 80, height: 24 });
    await screen.shows(/watcher stopped for \d+ s of 1 h/);
    screen.press('w');
    await screen.shows(/\(python3\), .*: not idle: it sleeps/);
  });

  test('names the rule of a file, and follows its changes', async () => {
    const [box, holder] = [sandbox(), await startHolder(16)];
    const file = join(box.folder, 'watch.toml');
    writeFileSync(file, 'max-awake = "1h"\n[[rule]]\nmatch = "holder"\nidle-for = "3h"\n');
    await startWatcher(box, '-p', holder.pid, '--config', file);
    expect((await untilWhy(box, holder.pid, /of 3 h$/)).rule).toBe('rule 1 (line 2): dump when idle for 3 h');
    const refused = await box.run(['keep-awake', holder.pid, '--for', '61m']);
    expect(refused).toMatchObject({ exitCode: 4, stderr: expect.stringContaining('allows at most 1 h') });
    await box.json('keep-awake', holder.pid, '--for', '1h');
    writeFileSync(file, 'max-awake = "10m"\n[[rule]]\nmatch = "holder"\nidle-for = "3h"\n');
    await untilWhy(box, holder.pid, /^kept awake for another (8|9|10) min$/);
    writeFileSync(file, 'idle-for = "3h"\nmetrics-file = "new.prom"\n[[rule]]\nmatch = "holder"\nnever = true\n');
    expect((await untilWhy(box, holder.pid, /^left alone by its rule$/)).rule).toBe('rule 1 (line 3): never dump');
    await expect.poll(() => existsSync(join(box.folder, 'new.prom')), PATIENCE).toBe(true);
  });

  test('keeping awake wakes an idle job, spares it until the time is over, and is in the log', async () => {
    const [box, kept, other] = [sandbox(), await startHolder(16), await startHolder(16)];
    const watcher = await startWatcher(box, '-p', kept.pid, other.pid, '--idle-for', '0.5s', '--stopped-for', '0');
    await watcher.until('dumped', kept.pid);
    await watcher.until('dumped', other.pid);
    await untilWhy(box, kept.pid, /^dumped \d+ s ago as it was idle; comes back on input or a signal$/);
    expect((await box.json('status'))[0].totals.freedBytes).toBeGreaterThan(31 * MIB);
    const [{ jobs }] = await box.json('keep-awake', kept.pid, '--for', '1h');
    expect(Date.parse(jobs[0].awakeUntil) - Date.now()).toBeGreaterThan(3_000_000);
    await watcher.until('restored', kept.pid);
    kept.child.kill('SIGSTOP');
    // The other job shows that the watcher has had the time to dump one.
    expect(await other.ask()).toBe('whole');
    await watcher.until('dumped', other.pid, 2);
    expect(isDumped(kept.pid)).toBe(false);
    await box.json('keep-awake', kept.pid, '--for', '0.5s');
    await watcher.until('dumped', kept.pid, 2);
    kept.child.kill('SIGCONT');
    expect(await kept.ask()).toBe('whole');
    expect(await watcher.stop()).toBe(0);

    expect(socketsOf(box)).toEqual([]);
    expect(await box.json('log')).toEqual(watcher.events.map((event) => ({ ...event, watcher: watcher.pid })));
    const { stdout } = await box.run(['log', kept.pid]);
    expect(stdout).toMatch(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d Dumping .*\n.*Dumped .*\n.*Keeping .* awake for 1 h/);
    expect(stdout).not.toContain(`${other.pid} (`);
  });

  test('a job that is kept awake still gives way to a budget', async () => {
    const [box, kept, other] = [sandbox(), await startHolder(40), await startHolder(16)];
    const file = join(box.folder, 'watch.toml');
    writeFileSync(file, 'budget = "1G"\n');
    const watcher = await startWatcher(box, '-p', kept.pid, other.pid, '--config', file);
    await box.json('keep-awake', kept.pid, '--for', '1h');
    writeFileSync(file, 'budget = "24M"\n');
    await watcher.until('dumped', kept.pid);
    await untilWhy(box, kept.pid, /to keep a budget; waits for room/);
  });

  test('a job that is kept awake for longer than a date can say leaves the status working', async () => {
    const [box, holder] = [sandbox(), await startHolder(16)];
    await startWatcher(box, '-p', holder.pid, '--stopped-for', '1h', '--max-awake', '999999999d');
    await box.json('keep-awake', holder.pid, '--for', '999999999d');
    expect((await box.json('status'))[0].jobs[0].awakeUntil).toBe('9999-12-31T23:59:59.999Z');
  });

  test("a killed watcher's socket misleads nobody, and the next watcher removes it", async () => {
    const [box, holder] = [sandbox(), await startHolder()];
    await (await startWatcher(box, '-p', holder.pid, '--stopped-for', '1h')).stop('SIGKILL');
    expect([socketsOf(box).length, await box.json('status')]).toEqual([1, []]);
    const next = await startWatcher(box, '-p', holder.pid, '--stopped-for', '1h');
    await expect.poll(() => socketsOf(box), PATIENCE).toEqual([expect.stringContaining(`watch-${next.pid}-`)]);
  });

  test('a watcher with a store of its own answers, and logs, in that store', async () => {
    const [box, holder] = [sandbox(), await startHolder()];
    const own = { ...box.env, DUMPTOP_RUN_DIR: '', DUMPTOP_LOG_DIR: '' };
    const watcher = await startWatcher({ env: own }, '-p', holder.pid, '--stopped-for', '1h');
    expect(socketsOf({ env: { DUMPTOP_RUN_DIR: box.store } })).toHaveLength(1);
    await watcher.stop();
    const { stdout } = await box.run(['log'], { env: { DUMPTOP_LOG_DIR: join(box.store, 'watch-log') } });
    expect(stdout).toMatch(/Watching PID.*\n.*Stopped watching$/);
  });

  test('a malformed or oversized question is refused', async () => {
    const [box, holder] = [sandbox(), await startHolder()];
    await startWatcher(box, '-p', holder.pid, '--stopped-for', '1h');
    const awake = (forMs: string) => `{"ask":"keep-awake","pid":${holder.pid},"forMs":${forMs}}\n`;
    const questions = ['\n', 'null\n', '{"ask":"status","pid":"1"}\n', awake('-1'), awake('1e999'), ' '.repeat(1025)];
    for (const question of questions) {
      const socket = connect(socketsOf(box)[0]);
      socket.write(question);
      expect(JSON.parse(await text(socket)).error.kind).toBe('usage');
    }
    expect((await box.json('status', holder.pid))[0].jobs[0].awakeUntil).toBeNull();
  });
});

/** Connects 20 times and says nothing. For each line of input, prints how many of the connections are still open. */
const SILENT = `
  const sockets = Array.from({ length: 20 }, () => require('net').connect(process.argv[1]).on('error', () => {}).resume());
  process.stdin.on('data', () => console.log(sockets.filter((socket) => !socket.destroyed).length));
  console.log('ready');`;

describe.skipIf(lacks('status for users', 'gcc', 'root'))("a user who asks root's watcher", () => {
  test("sees their own jobs and history and the totals, and nothing of another's", async () => {
    const { box, runAs, dumptopAs, startAs } = sharedMachine();
    const [hers, his] = [await startAs(ALICE, './holder', '16'), await startAs(BOB, './holder', '16')];
    const watcher = await startWatcher(box, '-p', hers.pid, his.pid, '--stopped-for', '0');
    for (const { child, pid } of [hers, his]) {
      child.kill('SIGSTOP');
      await watcher.until('dumped', pid);
    }
    const asAlice = async (...args: Array<string | number>) =>
      JSON.parse((await dumptopAs(ALICE, ...args, '--json')).stdout);
    expect(await asAlice('status')).toMatchObject([
      { summary: null, totals: { jobs: { dumped: 2 } }, jobs: [{ pid: hers.pid, uid: ALICE, state: 'dumped' }] },
    ]);
    expect(await asAlice('status', his.pid)).toEqual([]);
    expect(await dumptopAs(ALICE, 'keep-awake', his.pid, '--for', '1h')).toMatchObject({ exitCode: 3 });
    expect(await dumptopAs(ALICE, 'keep-awake', hers.pid, '--for', '1h')).toMatchObject({ exitCode: 0 });
    expect(watcher.all('keep-awake', his.pid)).toEqual([]);

    const silent = await startAs(BOB, './node', '-e', SILENT, socketsOf(box)[0]);
    await expect.poll(async () => Number(await silent.ask()), PATIENCE).toBeLessThanOrEqual(4);
    hers.child.kill('SIGCONT');
    expect(await hers.ask()).toBe('whole');
    expect(await asAlice('status')).toHaveLength(1);
    await expect.poll(() => silent.ask(), PATIENCE).toBe('0');

    await watcher.stop();
    const events = await asAlice('log');
    expect(events.map(({ event, pid }) => `${event} ${pid}`)).toEqual(
      ['dump', 'dumped', 'keep-awake', 'restore', 'restored'].map((event) => `${event} ${hers.pid}`),
    );
    const log = box.env.DUMPTOP_LOG_DIR;
    for (const words of [
      ['cat', `${log}/${BOB}/events.jsonl`],
      ['cat', `${log}/0/events.jsonl`],
      ['touch', `${log}/${ALICE}/events.jsonl`],
      ['touch', `${log}/${ALICE}/events.1.jsonl`],
    ]) {
      expect((await runAs(ALICE, ...words)).stderr).toContain('Permission denied');
    }
  });
});
