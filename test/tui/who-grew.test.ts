// CHANGE, the History view's list, the header and IDLE, on a real interpreter.
import { randomUUID } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { readStat } from '../../src/proc/stat.ts';
import { ProcessTable } from '../../src/processes/table.ts';
import { parseSize } from '../../src/text/sizes.ts';
import { listGrown, listShrunk } from '../../src/tui/who-grew.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, start } from '../support/programs.ts';
import { openScreen, openTerminal, startNamespace } from '../support/screen.ts';

const SMALL = { width: 80, height: 24 };
const INTERPRETER = `import mmap, os, sys, time
for line in sys.stdin:
    exec(line)
    print('done', flush=True)
`;

/** Runs each line that it is asked. */
async function startPython(name = 'job.py') {
  const script = join(sandbox().folder, name);
  writeFileSync(script, INTERPRETER);
  const python = start('python3', [script]);
  const run = async (line: string) => expect(await python.ask(line)).toBe('done');
  await run('pass');
  return { ...python, run };
}

describe.skipIf(lacks('who grew', 'tmux', 'python3', 'ptrace'))('who grew', () => {
  test('CHANGE is signed and sorts, a dump and a restore are none, and z starts anew', async () => {
    const [grower, shrinker] = [await startPython('grower.py'), await startPython('shrinker.py')];
    await shrinker.run('a = b"x" * (80 << 20); b = b"x" * (20 << 20)');
    const screen = await openScreen([grower.pid, shrinker.pid], { ...SMALL, args: ['-s', 'change'] });
    // A restore leaves the zeros out.
    await grower.run('a = b"x" * (20 << 20); b = bytearray(20 << 20)');
    await shrinker.run('del b');
    await screen.shows(/CHANGE▼.*\n.* \+40M .*grower\.py.*\n.* -20M .*shrinker\.py/);
    screen.press('Home', 'd');
    await screen.shows('Frees');
    screen.press('y');
    await expect.poll(() => screen.row(grower.pid)).toMatch(/ \+40M .*dumped/);
    const later = await openScreen([grower.pid], { ...SMALL, box: screen.box });
    screen.press('r');
    for (const one of [screen, later]) await expect.poll(() => one.row(grower.pid)).toMatch(/ S /);
    expect(screen.row(grower.pid)).toMatch(' +40M ');
    expect(later.row(grower.pid)).not.toMatch(/ [+-]\d+M /);
    screen.press('z');
    await screen.hides(/ [+-][24]0M /);
    await grower.run('c = b"x" * (12 << 20)');
    for (const one of [screen, later]) await expect.poll(() => one.row(grower.pid)).toMatch(' +12M ');
  });

  test('History lists a job that has ended, since the cursor, in ASCII and with its name as text', async () => {
    const [job, other] = [await startPython('job\x1b[2J.py'), await startPython('other.py')];
    await other.run('a = b"x" * (30 << 20)');
    const screen = await openScreen([job.pid, other.pid], { ...SMALL, env: { LANG: 'C', NO_COLOR: '1' } });
    screen.press('g');
    await job.run('a = b"x" * (60 << 20)');
    await other.run('del a');
    await screen.shows(RegExp(String.raw`GREW\n.* \+60M +job\?\[2J\.py ${job.pid}\n.*SHRANK\n.* -30M +other\.py`));
    job.child.kill('SIGKILL');
    await screen.shows(/ \+60M job\?\[2J\.py ended/);
    expect(screen.text().replace('job?', '').replace('? Help', '')).toMatch(/^[ ->@-~\n]+$/);
    await expect.poll(() => [screen.press('End'), screen.text()][1]).toMatch(/GREW\n.* nothing\n.*SHRANK\n.* nothing/);
    screen.press('-', '-', '-', '-', '-', 'Home');
    await screen.shows(/ended[\s\S]*Last 24 h/);
  });

  test.skipIf(lacks('a PID namespace', 'root'))(
    "an application's forks and ended workers are counted once",
    async () => {
      const { ask, prefix } = await startNamespace();
      const box = sandbox();
      writeFileSync(join(box.folder, 'pool.py'), INTERPRETER);
      const screen = openTerminal([...prefix, process.execPath, DUMPTOP, '-d', '0.3', '-F', 'pool.py'], { box });
      await screen.shows('Quit');
      screen.press('a');
      expect(await ask(`echo started; python3 ${box.folder}/pool.py`)).toBe('started');
      await ask('a = b"x" * (100 << 20); work = lambda: [sys.stdout.close(), time.sleep(600)]');
      await screen.shows(/ \+10\dM .*pool\.py/);
      screen.press('z');
      await screen.hides(/ \+10\dM /);
      await ask('pids = [os.fork() or work() for _ in range(3)]');
      await ask(
        'import subprocess; w = subprocess.Popen([sys.executable, "-c", "import time; a = b\'x\' * (50 << 20); time.sleep(600)"])',
      );
      await screen.shows(/ \+[56]\dM .*pool\.py \(5 processes/);
      screen.press('z');
      await screen.hides(/ \+[56]\dM /);
      await ask('w.kill(); w.wait()');
      await screen.shows(/ -[56]\dM .*pool\.py \(4 processes/);
    },
  );

  test('disk writes have a column that sorts, also at 80 columns', async () => {
    const [quiet, writer] = [await startPython('quiet.py'), await startPython('writer.py')];
    // The sandbox may be on tmpfs, where a write reaches no disk.
    const path = `/var/tmp/dumptop-test-${randomUUID()}`;
    await writer.run(`f = os.open("${path}", os.O_CREAT | os.O_WRONLY | os.O_SYNC); os.unlink("${path}")`);
    const screen = await openScreen([quiet.pid, writer.pid], { ...SMALL, args: ['-s', 'write'] });
    void writer.ask('while True: os.pwrite(f, b"x" * 65536, 0); time.sleep(0.05)');
    await screen.shows(/READ +WRITE▼.*\n.* [\d.]+[KM]\/s .*writer\.py.*\n(?!.*\/s ).*quiet\.py/);
  });

  test('a command too short for a tick of CPU time resets IDLE, in sight or not', async () => {
    const python = await startPython();
    const table = new ProcessTable([python.pid]);
    const activeAfter = async (refreshes: number) => {
      for (let done = 0; done < refreshes; done++) await table.refresh(new Set());
      return table.find(python.pid).activeAt;
    };
    await expect.poll(() => readStat(python.pid).state).toBe('S');
    for (let command = 0; command < 3; command++) {
      await expect.poll(async () => (await activeAfter(2)) === (await activeAfter(4))).toBe(true);
      const before = performance.now();
      await python.run('1 + 1');
      expect(await activeAfter(2)).toBeGreaterThan(before);
    }
  });
});

test.skipIf(lacks('the header', 'tmux'))(
  'the header explains a file in /dev/shm, and leaves the table most of 80x24',
  async () => {
    const pids = Array.from({ length: 20 }, () => start('sleep', ['600']).pid);
    const screen = await openScreen(pids, SMALL);
    await screen.shows(/^Swap .* CPU +\d+% .*load [\d.]+/m);
    expect(screen.pids().length).toBeGreaterThanOrEqual(12);
    const path = `/dev/shm/dumptop-test-${randomUUID()}`;
    onTestFinished(() => rmSync(path, { force: true }));
    writeFileSync(path, Buffer.alloc(48 * MIB));
    // Other tests use shared memory too, so this is a lower bound. The guest of container.test.ts has the exact figure.
    await expect.poll(() => parseSize(/tmpfs\/shm (\S+)/.exec(screen.text())[1])).toBeGreaterThanOrEqual(48 * MIB);
  },
);

test('ended applications of one name share a line of the History view, and running ones do not', () => {
  const change = (pid: number, hasEnded: boolean, mib: number, peakMib: number) => ({
    name: 'cc',
    pid,
    hasEnded,
    bytes: mib * MIB,
    peakBytes: peakMib * MIB,
  });
  const ended = [change(1, true, 0, 30), change(2, true, 0, 20), change(3, true, -5, 0), change(4, true, -7, 0)];
  const changes = [...ended, change(5, false, 9, 9), change(6, false, 8, 8)];
  expect(listGrown(changes)).toMatchObject([{ count: 2, bytes: 0, peakBytes: 30 * MIB }, { pid: 5 }, { pid: 6 }]);
  expect(listShrunk(changes)).toMatchObject([{ count: 2, bytes: -12 * MIB, hasEnded: true }]);
});
