// The line that a dumped job's terminal gets, and waking by typing there, in a real terminal.

import { describe, expect, test } from 'vitest';
import { readStat } from '../../src/proc/stat.ts';
import { asUser } from '../support/as-user.ts';
import { DUMPTOP } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start } from '../support/programs.ts';
import { openScreen, openTerminal } from '../support/screen.ts';
import { isDumped, PATIENCE } from '../watch/support.ts';

/** A Python prompt in the foreground of a shell. `setUp` runs in it first. */
async function openPython(setUp = '', suffix = '') {
  const terminal = openTerminal(['bash', '--norc'], { width: 160 });
  terminal.type(`python3 -qic 'import os, tty; ${setUp}print("pid", os.getpid())' ${suffix}\r`);
  await terminal.shows(/pid \d+/);
  return Object.assign(terminal, { job: Number(/pid (\d+)/.exec(terminal.text())[1]) });
}

async function startWaking({ box, job }) {
  const waker = start(process.execPath, [DUMPTOP, 'dump', '--wake', `${job}`], { env: { ...process.env, ...box.env } });
  expect([await waker.nextLine(), await waker.nextLine()].join()).toMatch(/Dumped.*Waiting/);
  return waker;
}

describe.skipIf(lacks('a terminal', 'tmux', 'python3', 'ptrace'))('a job in the foreground of a terminal', () => {
  test('gets one line, however often it is dumped further, in which its name is only text', async () => {
    const terminal = await openPython('d = b"x" * 30000000; open("/proc/self/comm", "w").write("a\\x1b[2Jb"); ');
    await terminal.box.json('dump', terminal.job, '--free', '8M');
    await terminal.box.json('dump', terminal.job);
    await terminal.box.json('restore', terminal.job);
    terminal.type('6 * 7000\r');
    await terminal.shows('42000');
    expect(terminal.text().match(/^dumptop: .*/gm)).toEqual([
      `dumptop: ${terminal.job} (a?[2Jb) is paused, and nothing is lost. To bring it back, run: dumptop restore ${terminal.job}`,
    ]);
  });

  test.each([
    ['after Ctrl-S', '', '\x13'],
    [
      'while it carries a protocol',
      'tty.setraw(0); print("pid", os.getpid(), flush=True); os.read(0, 1); tty.setcbreak(0); ',
      '',
    ],
  ])('gets none %s, and is dumped all the same', async (_, setUp, keys) => {
    const terminal = await openPython(setUp);
    if (keys) {
      terminal.type(keys);
      const isStopped = `python3 -c 'import os, select, sys; print(select.select([], [os.open(sys.argv[1], os.O_WRONLY | os.O_NOCTTY)], [], 0)[1])' /proc/${terminal.job}/fd/1`;
      await expect.poll(async () => (await terminal.box.shell(isStopped)).stdout, PATIENCE).toBe('[]');
    }
    expect(await terminal.box.json('dump', terminal.job)).toHaveLength(1);
    await terminal.box.json('restore', terminal.job);
    terminal.type(keys ? '\x11' : 'x');
    if (!keys) await terminal.shows(/pid[\s\S]*pid \d+/);
    terminal.type('6 * 7000\r');
    await terminal.shows('42000');
    expect(terminal.text()).not.toMatch('paused');
  });

  test.skipIf(lacks('another user', 'root'))('gets none from a user who may not write there', async () => {
    const terminal = openTerminal(['bash', '--norc'], { width: 160 });
    terminal.type(
      `setpriv --reuid 61003 --regid 61003 --clear-groups sh -c 'echo pid $$; read x; echo $((6 * 7))th'\r`,
    );
    await terminal.shows(/pid \d+/);
    const [, pid] = /pid (\d+)/.exec(terminal.text());
    const { exitCode, stderr } = await terminal.box.shell(
      `${asUser(61003)}\ndumptop dump ${pid} && dumptop restore ${pid}`,
    );
    expect([exitCode, stderr]).toEqual([0, '']);
    terminal.type('\r');
    await terminal.shows('42th');
    expect(terminal.text()).not.toMatch('paused');
  });

  test('wakes on typing under dump --wake, and gets what was typed', async () => {
    const terminal = await openPython();
    const waker = await startWaking(terminal);
    await terminal.shows('Your next input brings it back');
    terminal.type('6 * 7000\r');
    await terminal.shows('42000');
    expect([await waker.nextLine(), await waker.exited]).toEqual([expect.stringMatching(/typed at its terminal/), 0]);
  });

  test('in the background it gets no line, and typing wakes it only after fg', async () => {
    const terminal = await openPython();
    terminal.press('C-z');
    await terminal.shows('Stopped');
    await startWaking(terminal);
    // Input that nobody reads for a while is sure to be noticed.
    terminal.type('sleep 1\recho $((6 * 7))th\r');
    await terminal.shows('42th');
    expect([isDumped(terminal.job), terminal.text()]).toEqual([true, expect.not.stringContaining('paused')]);
    terminal.type('fg\r');
    await expect.poll(() => readStat(terminal.job).isInForeground).toBe(true);
    terminal.type('6 * 7000\r');
    await terminal.shows('42000');
  });

  test('wakes on typing after the screen that dumped it has quit', async () => {
    const terminal = await openPython();
    const screen = await openScreen([terminal.job], { box: terminal.box });
    screen.type('dw');
    await screen.shows('Wake is on');
    screen.type('y');
    await screen.shows(/Input wakes it|Dump anyway/);
    if (screen.text().includes('Dump anyway')) screen.type('y');
    await screen.shows('Input wakes it');
    screen.type('q');
    await screen.shows('still dumped');
    screen.close();
    terminal.type('6 * 7000\r');
    await terminal.shows('42000');
  });
});
