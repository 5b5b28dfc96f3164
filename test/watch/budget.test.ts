import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { quote } from '../guest/guest.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start, startHolder, state } from '../support/programs.ts';
import { isDumped, startGrower, startWatcher, uniqueTag } from './support.ts';

/** Watches the sum of these processes' RSS. */
function gauge(pids: number[]) {
  const seen = { peakBytes: 0 };
  const look = () => {
    const bytes = pids.reduce((sum, pid) => sum + (rss(pid) || 0), 0);
    seen.peakBytes = Math.max(seen.peakBytes, bytes);
  };
  const timer = setInterval(look, 5);
  onTestFinished(() => clearInterval(timer));
  return seen;
}

/** A large and a small holder, over a budget that has room for either. */
async function twoHolders() {
  const [large, small] = [await startHolder(40), await startHolder(24)];
  return { large, small, flags: ['-p', `${large.pid},${small.pid}`, '--budget', '56M'] };
}

describe.skipIf(lacks('watch', 'gcc', 'ptrace'))('watch --budget', () => {
  test.for([
    ['the store', []],
    [
      'a slow place',
      [
        '--pipe',
        'sleep 3; cat > "$DUMPTOP_DIR/../$DUMPTOP_PID"',
        '--restore-pipe',
        'cat "$DUMPTOP_DIR/../$DUMPTOP_PID"',
      ],
    ],
  ] as const)('holds within a twentieth while three growing jobs finish, with images in %s', async ([, place]) => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const watcher = await startWatcher(box, '--match', tag, '--budget', '200M', ...place);
    const jobs = [1, 2, 3].map(() => startGrower(120, 20, 300, tag));
    const seen = gauge(jobs.map(({ pid }) => pid));
    expect(await Promise.all(jobs.map((job) => job.nextLine()))).toEqual(['whole', 'whole', 'whole']);
    expect(await watcher.stop()).toBe(0);
    expect(seen.peakBytes).toBeLessThan(1.05 * 200 * MIB);
    expect(watcher.all('dump')[0]).toMatchObject({ cause: 'budget', reason: expect.stringContaining('grows by') });
    const pauses = watcher.all('dump').filter(({ message }) => !/taking (the rest|.* more)$/.test(message));
    expect(pauses.length).toBeLessThanOrEqual(5);
    expect(watcher.all('failed')).toEqual([]);
    expect(readdirSync(box.store)).toEqual([]);
  });

  test('holds although a dump takes longer to start than the jobs take to outgrow it', async () => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const delay = join(box.folder, 'delay.cjs');
    writeFileSync(
      delay,
      `if (process.argv.includes('stand-by')) process.exit(1);
      if (process.argv.includes('dump')) require('child_process').execSync('sleep 4');`,
    );
    const watcher = await startWatcher(
      { env: { ...box.env, NODE_OPTIONS: `--require ${delay}` } },
      '--match',
      tag,
      '--budget',
      '150M',
    );
    const jobs = [1, 2].map(() => startGrower(120, 20, 300, tag));
    const seen = gauge(jobs.map(({ pid }) => pid));
    const { pid = 0 } = await watcher.until('dump');
    await expect.poll(() => state(pid)).toBe('t');
    expect(await Promise.all(jobs.map((job) => job.nextLine()))).toEqual(['whole', 'whole']);
    expect(seen.peakBytes).toBeLessThan(1.05 * 150 * MIB);
  });

  test('takes what is needed from the largest, and brings it back when the other has ended', async () => {
    const { large, small, flags } = await twoHolders();
    const watcher = await startWatcher(sandbox(), ...flags);
    expect((await watcher.until('dumped')).pid).toBe(large.pid);
    expect(rss(large.pid) + rss(small.pid)).toBeLessThan(56 * MIB);
    expect(rss(large.pid)).toBeGreaterThan(20 * MIB);
    expect(isDumped(large.pid)).toBe(true);
    expect(await small.ask()).toBe('whole');
    small.child.kill('SIGKILL');
    expect(await large.ask()).toBe('whole');
    large.child.kill('SIGKILL');
    expect(await watcher.exited).toBe(0);
    expect(watcher.events.map(({ event }) => event).join(' ')).toBe('start dump dumped restore restored stop');
  });

  test('takes more from a job that is paused already, also after a crash, before it pauses another', async () => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const begin = async (mib: number) => {
      const job = start(compile('holder'), [tag, `${mib}`]);
      expect(await job.nextLine()).toBe('ready');
      return job;
    };
    const jobs = [await begin(100), await begin(30)];
    const flags = ['--match', tag, '--budget', '120M'];
    const crashed = await startWatcher(box, ...flags);
    expect((await crashed.until('dumped', jobs[0].pid)).remainingBytes).toBeGreaterThan(70 * MIB);
    await crashed.stop('SIGKILL');
    jobs.push(await begin(30));
    const watcher = await startWatcher(box, ...flags);
    const { pid, remainingBytes } = await watcher.until('dumped');
    expect([pid, remainingBytes > 40 * MIB]).toEqual([jobs[0].pid, true]);
    expect(jobs.reduce((bytes, job) => bytes + rss(job.pid), 0)).toBeLessThan(120 * MIB);
    expect(await watcher.stop()).toBe(0);
    expect(watcher.all('dump')).toMatchObject([{ pid, message: expect.stringMatching(/taking \d+ MiB more/) }]);
    for (const job of jobs) expect(await job.ask()).toBe('whole');
  });

  test('leaves the last job running, over the budget, and says so', async () => {
    const holder = await startHolder(40);
    const watcher = await startWatcher(sandbox(), '-p', holder.pid, '--budget', '16M');
    expect((await watcher.until('warning')).reason).toContain(`${holder.pid} (holder) is the last job running`);
    expect(await holder.ask()).toBe('whole');
    expect(watcher.all('dump')).toEqual([]);
  });

  test('lets jobs that never end take turns', async () => {
    const { large, small, flags } = await twoHolders();
    const watcher = await startWatcher(sandbox(), ...flags, '--turn', '2s');
    expect(await watcher.until('dump', small.pid)).toMatchObject({ cause: 'turn' });
    await watcher.until('restored', large.pid);
    await watcher.until('restored', small.pid);
    expect(await watcher.stop()).toBe(0);
    expect([await large.ask(), await small.ask()]).toEqual(['whole', 'whole']);
  });

  test.skipIf(lacks('another user', 'root'))(
    '--prefer goes first, and --avoid and another --user never go',
    async () => {
      const tag = uniqueTag();
      const sizes = { avoided: 48, foreign: 44, large: 32, preferred: 16 };
      const asNobody = ['--reuid=65534', '--inh-caps=+dac_override', '--ambient-caps=+dac_override'];
      const jobs = Object.entries(sizes).map(([word, mib]) =>
        start('setpriv', [...(word === 'foreign' ? asNobody : []), compile('holder'), tag, word, `${mib}`]),
      );
      for (const job of jobs) expect(await job.nextLine()).toBe('ready');
      const choice = [
        '--match',
        tag,
        '--avoid',
        'nothing',
        '--avoid',
        'avoided',
        '--prefer',
        'preferred',
        '-u',
        'root',
      ];
      const watcher = await startWatcher(sandbox(), ...choice, '--budget', '1M');
      await watcher.until('warning');
      expect(watcher.all('dump').map(({ pid }) => pid)).toEqual([jobs[3].pid]);
    },
  );

  test('--dry-run says what it would do, and touches nothing', async () => {
    const { large, flags } = await twoHolders();
    const box = sandbox();
    const watcher = start(process.execPath, [DUMPTOP, 'watch', '--dry-run', ...flags], { env: box.env });
    expect(await watcher.nextLine()).toMatch(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d Watching PID/);
    expect(await watcher.nextLine()).toMatch(`Would dump ${large.pid} (holder): the jobs hold`);
    expect(await large.ask()).toBe('whole');
    watcher.child.kill('SIGINT');
    expect(await watcher.nextLine()).toMatch('Stopped watching');
    expect(readdirSync(box.store)).toEqual([]);
  });

  test('puts images in --output, restores when it is stopped, and leaves no image', async () => {
    const { large, flags } = await twoHolders();
    const box = sandbox();
    const folder = join(box.folder, 'mes données');
    mkdirSync(folder);
    const watcher = await startWatcher(box, ...flags, '-o', folder, '--compress', 'zstd');
    await watcher.until('dumped');
    expect(readdirSync(folder)).toHaveLength(1);
    expect(await watcher.stop('SIGINT')).toBe(0);
    expect(watcher.all('restore')).toMatchObject([{ pid: large.pid, cause: 'exit' }]);
    expect(await large.ask()).toBe('whole');
    expect([...readdirSync(folder), ...readdirSync(box.store)]).toEqual([]);
  });

  test("after its crash, picks up its own dumps and not the user's", async () => {
    const { large, small, flags } = await twoHolders();
    const [box, mine] = [sandbox(), await startHolder(16)];
    await box.json('dump', mine.pid);
    const crashed = await startWatcher(box, ...flags, '-p', mine.pid);
    await crashed.until('dumped');
    await crashed.stop('SIGKILL');
    const stranger = await startWatcher(box, '-p', small.pid);
    expect(await stranger.stop()).toBe(0);
    expect(isDumped(large.pid)).toBe(true);
    const watcher = await startWatcher(box, ...flags, '-p', mine.pid);
    expect(await watcher.until('adopted')).toMatchObject({ pid: large.pid, cause: 'budget' });
    small.child.kill('SIGKILL');
    expect(await large.ask()).toBe('whole');
    expect(await watcher.stop()).toBe(0);
    expect(isDumped(mine.pid)).toBe(true);
  });

  test('its crash lets go of a job that it holds', async () => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const gate = join(box.folder, 'gate');
    const stuck = ['--pipe', `until [ -e ${gate} ]; do sleep 0.2; done; false $DUMPTOP_PID`, '--restore-pipe', 'false'];
    const watcher = await startWatcher(box, '--match', tag, '--budget', '80M', ...stuck);
    const jobs = [1, 2].map(() => startGrower(70, 15, 0, tag));
    onTestFinished(() => writeFileSync(gate, ''));
    const { pid: leaving } = await watcher.until('dump');
    const { pid = 0 } = jobs.find((job) => job.pid !== leaving) ?? {};
    await watcher.until('hold', pid);
    expect(state(pid)).toBe('t');
    await watcher.stop('SIGKILL');
    expect(await jobs.find((job) => job.pid === pid)?.nextLine()).toBe('whole');
  });

  test('brings back a job that is asked to terminate, so that it can', async () => {
    const { large, small, flags } = await twoHolders();
    const watcher = await startWatcher(sandbox(), ...flags);
    await watcher.until('dumped');
    large.child.kill('SIGTERM');
    expect(await large.exited).toBe('SIGTERM');
    expect(await small.ask()).toBe('whole');
  });

  test('notices a restore by someone else, and clears up after a job that is killed', async () => {
    const { large, flags } = await twoHolders();
    const box = sandbox();
    const watcher = await startWatcher(box, ...flags);
    await watcher.until('dumped');
    await box.json('restore', large.pid);
    expect((await watcher.until('restored')).message).toContain('by someone else');
    const { pid = 0 } = await watcher.until('dumped', undefined, 2);
    process.kill(pid, 'SIGKILL');
    await watcher.until('gone', pid);
    expect(readdirSync(box.store).filter((name) => !name.startsWith('watch-'))).toEqual([]);
  });
});

describe.skipIf(lacks('watch', 'gcc'))('watch refuses', () => {
  test.for([
    [['--budget', 'lots'], 2, 'Expected a size like'],
    [['--budget', '0'], 2, 'more than 0'],
    [['--min-available', '101%'], 2, 'Expected a size like'],
    [['--min-available', '0', '--max-pressure', '0'], 2, 'nothing to watch for'],
    [['--max-pressure', 'high'], 2, 'Expected a percentage'],
    [['--idle-for', 'ages'], 2, 'Expected a time like'],
    [['--match', '('], 2, 'Invalid regular expression'],
    [['--match', ''], 2, 'must not be empty'],
    [['--user', 'no such user'], 3, 'there is no user'],
    [['--pipe', 'cat > x'], 2, '--restore-pipe together'],
    [['--pipe', 'cat > x', '--restore-pipe', 'cat x'], 2, 'Put $DUMPTOP_PID'],
    [['-o', 'missing'], 3, 'missing: no such file'],
    [['-o', '/dev/shm'], 4, 'is a tmpfs'],
  ] as const)('%j', async ([args, exitCode, text]) => {
    const holder = await startHolder(1);
    const outcome = await sandbox().run(['watch', '-p', holder.pid, ...args], { timeout: 60_000 });
    expect(outcome).toMatchObject({ exitCode, stdout: '', stderr: expect.stringContaining(text) });
  });

  test('a process that it runs inside, or that is not there', async () => {
    const { run } = sandbox();
    expect((await run(['watch', '-n', '-p', process.pid])).stderr).toContain('needed by the watcher itself');
    expect(await run(['watch', '-n', '-p', 2 ** 22])).toMatchObject({
      exitCode: 3,
      stderr: expect.stringContaining('no such process'),
    });
  });
});

describe.skipIf(lacks('watch', 'gcc', 'root'))('with no process named', () => {
  test('it finds a hog that starts later, counts its threads once, and pauses it', async () => {
    // In a PID namespace, all processes are this test's own.
    const script = `
      await() { until grep -qs "$1" $2; do sleep 0.1; done; }
      "$NODE" "$DUMPTOP" watch --budget 64M > log & watcher=$!; await Watching log
      mkfifo in; ${compile('holder')} 8 <> in > small & await ready small
      ${compile('holder')} 60 <> in > hog &
      await Dumped log; kill $watcher; wait $watcher; cut -d ' ' -f 3- log; echo $!`;
    const { stdout } = await sandbox().shell(`unshare --pid --mount-proc --kill-child bash -c ${quote(script)}`);
    const lines = stdout.split('\n');
    expect(lines.filter((line) => /^(Dumped|Restored)/.test(line)).map((line) => line.split(':')[0])).toEqual([
      `Dumped ${lines.at(-1)} (holder)`,
      `Restored ${lines.at(-1)} (holder)`,
    ]);
  });
});
