import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readStatus } from '../../src/proc/status.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { widthOf } from '../../src/text/width.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks, USER_CELL } from '../support/needs.ts';
import { startHolder, state } from '../support/programs.ts';
import { openScreen, openTerminal, screenCommand, startCase, startNamed, startNamespace } from '../support/screen.ts';

const ESC = '\x1b';
const MODES = ['alternate_on', 'cursor_flag', 'wrap_flag', 'mouse_any_flag'];

/** Everything that reaches the terminal from now on. */
function record(screen: ReturnType<typeof openTerminal>) {
  const path = join(screen.box.folder, 'bytes');
  screen.run('pipe-pane', `cat > ${path}`);
  return () => readFileSync(path, { encoding: 'utf8', flag: 'a+' });
}

async function openShell() {
  const shell = openTerminal(['bash', '--norc'], { env: { PS1: 'prompt$ ' } });
  await shell.shows('prompt$');
  return shell;
}

describe.skipIf(lacks('the screen', 'tmux', 'gcc', 'ptrace'))('terminals', () => {
  test.each(['q', 'C-c', 'F10', 'SIGTERM', 'SIGINT'])('after %s the terminal is as it was found', async (end) => {
    const [holder, shell] = [await startHolder(), await openShell()];
    const modes = MODES.map((mode) => shell.variable(mode));
    shell.type(
      `clear; seq 100; was=$(stty -g); ${screenCommand([holder.pid]).join(' ')}; [ $was = $(stty -g) ] && echo same=$?\r`,
    );
    await shell.shows('Quit');
    const history = shell.run('capture-pane', '-p', '-S', '-', '-E', '-1');
    if (end.startsWith('SIG')) process.kill(Number(readFileSync(`/proc/${shell.pid}/task/${shell.pid}/children`)), end);
    else shell.press(end);
    await shell.shows('99\n100\nsame=0\n');
    expect(MODES.map((mode) => shell.variable(mode))).toEqual(modes);
    expect(history).toMatch(/^1\n2\n3\n/m);
    expect(shell.run('capture-pane', '-p', '-S', '-')).toMatch(
      Array.from({ length: 100 }, (_, at) => at + 1).join('\n'),
    );
  });

  test.each(['Ctrl-Z', 'SIGTSTP'])('%s gives the terminal back, and fg takes it again', async (way) => {
    const [holder, shell] = [await startHolder(), await openShell()];
    const modes = MODES.map((mode) => shell.variable(mode));
    shell.type(`${screenCommand([holder.pid]).join(' ')}\r`);
    await shell.shows('Quit');
    if (way === 'Ctrl-Z') shell.press('C-z');
    else process.kill(listDescendants([shell.pid])[0], 'SIGTSTP');
    await shell.shows('Stopped');
    expect(shell.variable('alternate_on')).toBe('0');
    expect(MODES.map((mode) => shell.variable(mode))).toEqual(modes);
    shell.type('fg\r');
    await shell.shows('Quit');
    shell.press('g');
    await shell.shows('Available memory');
  });

  test('it ends when its terminal closes', async () => {
    const screen = await openScreen([(await startHolder()).pid]);
    const { pid } = screen;
    screen.close();
    await expect.poll(() => readStatus(pid)?.rssBytes ?? 0).toBe(0);
  });

  test('awkward names keep their figures and columns, and send no control code', async () => {
    const names = [
      'x) R 9 (y',
      'two\nlines',
      `${ESC}[2J${ESC}]0;t\x07\x9b1m`,
      'あ日本語のプロセス名',
      '\u202eevil',
      'a日本語のプロセス'.repeat(8),
    ];
    const programs = await Promise.all([...names, Buffer.from([0x61, 0xff, 0xfe, 0xc3])].map(startNamed));
    const screen = await openScreen(programs.map(({ pid }) => pid));
    const bytes = record(screen);
    screen.press('C-l', ...programs.flatMap(() => ['Down']), 'd');
    await screen.shows('and writes');
    const rows = programs.map(({ pid }) => screen.row(pid));
    for (const row of rows) expect(row).toMatch(RegExp(String.raw` ${USER_CELL} +[45]\.\dM .* S {7}\S`));
    expect(new Set(rows.map((row) => row.indexOf(' S  '))).size).toBe(1);
    expect(rows.join('\n')).toMatch(
      /x\) R 9 \(y[\s\S]*two\?lines[\s\S]*\?\[2J\?\]0;t\?\?1m[\s\S]*あ日本語のプロセス名[\s\S]*\?evil[\s\S]*…[\s\S]*a\ufffd/,
    );
    for (const line of screen.text().split('\n')) expect(widthOf(line)).toBeLessThanOrEqual(120);
    const own = new RegExp(`${ESC}\\[(\\d+H|K|[\\d;]*m|\\?2026[hl])`, 'g');
    await expect.poll(bytes).toMatch('and writes');
    expect(bytes().replace(own, '')).not.toMatch(/[\p{Cc}\u202e]/u);
  });

  test('a process whose main thread has ended has its real size', async () => {
    const { pid } = await startCase('hard-threads', 'main-ended');
    await expect.poll(() => state(pid)).toBe('Z');
    expect((await openScreen([pid])).row(pid)).toMatch(
      RegExp(String.raw` ${USER_CELL} +(9\.\d|1\d)M .* S +hard-threads main-ended`),
    );
  });

  test('at 38x10 a process can be read, looked into, dumped and restored', async () => {
    const holder = await startHolder(16);
    const screen = await openScreen([holder.pid], { width: 38, height: 10 });
    expect(screen.text()).toMatch(/^dumptop.*\nMem .*\n +PID +RSS▼STATE +COMMAND\n> +\d+ +1\dM S +holder 16\n/);
    screen.press('Enter');
    await screen.shows(/written 16M freed 1\dM stays [\d.]+K[\s\S]*Dumpable/);
    screen.press('d');
    await screen.shows(/Dump \d+ \(holder\)\?[\s\S]*Frees 1\d MiB and writes[\s\S]*Image: [\s\S]*y Dump {2}n Cancel/);
    screen.press('y');
    await screen.shows('Dumped');
    await screen.escape('[Maps]');
    expect(screen.row(holder.pid)).toMatch(/dumped +holder 16/);
    screen.press('r');
    await screen.shows('Restored');
  });

  test('resizing leaves no leftovers, in any view, at any size', async () => {
    const { pid } = await startNamed('a long command '.repeat(12));
    const screen = await openScreen([pid]);
    screen.resize(60, 20);
    await screen.shows(
      /^ +PID .*COMMAND\n> .*a long .*…\n\n+── \d+ a long command +─+\nRSS .*\ncwd .*\nstarted .*\nd Dump.*q Quit\n$/m,
    );
    expect(screen.text()).not.toMatch('GROWTH');
    for (const [width, height] of [
      [1, 1],
      [5, 3],
      [20, 6],
      [250, 70],
    ]) {
      screen.resize(width, height);
      for (const key of ['Tab', 'Tab', 'Tab', 'Tab', '?', 'q', 'd', 'n', 'F6', 'q', 'Enter', 'BSpace'])
        screen.press(key);
    }
    screen.resize(120, 36);
    await screen.shows(/\[Processes\][\s\S]*GROWTH[\s\S]*q Quit\n$/);
    expect(screen.text().split('\n')).toHaveLength(37);
  });

  test.each([
    ['LANG=C', { LANG: 'C' }, false],
    ['LC_ALL=C over a UTF-8 LANG', { LC_ALL: 'C' }, false],
    ['only LC_CTYPE', { LANG: undefined, LC_CTYPE: 'C.UTF-8' }, true],
    ['CI=true', { CI: 'true' }, true],
  ])('with %s it draws what the terminal can show', async (_, env, isUnicode) => {
    const { pid } = await startNamed('日本語');
    const screen = await openScreen([pid], { env });
    const bytes = record(screen);
    screen.press('C-l', 'd');
    await expect.poll(bytes).toMatch('and writes');
    expect(/[^\0-\x7f]/.test(bytes())).toBe(isUnicode);
    expect(screen.text()).toMatch(
      isUnicode ? /Mem +■[\s\S]*RSS▼[\s\S]*日本語[\s\S]*╭─/ : /Mem +#[\s\S]*RSSv[\s\S]*\?{6}[\s\S]*\+--/,
    );
  });

  test.each([
    ['NO_COLOR uses no colour, and still shows what is selected, tagged and dumped', { NO_COLOR: '1' }, [0, 1, 4, 7]],
    // No white, and black only on a colour: the background may be light or dark.
    ["colours are the terminal's own", {}, [0, 1, 2, 31, 32, 33, 35, 36, '30;42', '30;46']],
  ])('%s', async (_, env, allowed) => {
    const [dumped, other, box] = [await startHolder(), await startHolder(), sandbox()];
    await box.json('dump', dumped.pid);
    const screen = await openScreen([dumped.pid, other.pid], { box, env });
    const bytes = record(screen);
    screen.press('C-l', 'Space');
    await screen.shows(/^ \* *\d+ .*dumped.*\n> +\d+ /m);
    screen.press('Enter');
    await expect.poll(bytes).toMatch('Skipped');
    const codes = [...bytes().matchAll(/\[([\d;]+)m/g)].flatMap(([, list]) => list.match(/30;4\d|\d+/g));
    expect(codes.length).toBeGreaterThan(10);
    expect(codes.filter((code) => !allowed.map(String).includes(code))).toEqual([]);
  });

  test('frames clear nothing, and none is kept in memory', async () => {
    const env = { NODE_OPTIONS: '--heapsnapshot-signal=SIGUSR2' };
    const screen = await openScreen([(await startHolder()).pid], { env });
    const bytes = record(screen);
    screen.press('/');
    for (let frame = 0; frame < 30; frame++) {
      screen.type(`\x15frame${frame}end`);
      await screen.shows(`Search: frame${frame}end`);
    }
    process.kill(screen.pid, 'SIGUSR2');
    const findSnapshot = () => readdirSync(screen.box.folder).find((name) => name.endsWith('.heapsnapshot'));
    await expect.poll(findSnapshot).toBeDefined();
    // It answers once the snapshot is whole.
    screen.press('Enter');
    await screen.hides('Search: ');
    const kept = new Set(readFileSync(join(screen.box.folder, findSnapshot()), 'utf8').match(/frame\d+end/g));
    expect(kept).toContain('frame29end');
    expect(kept.size).toBeLessThan(6);
    expect(bytes()).not.toMatch(/\[[23]J|\[\?1049/);
    expect(screen.variable('history_size')).toBe('0');
  });

  test.each(['< /dev/null', '| cat'])('with %s it prints the list once', async (redirection) => {
    const holder = await startHolder();
    const line = `${process.execPath} ${DUMPTOP} -p ${holder.pid} ${redirection}; echo ended=$?`;
    const terminal = openTerminal(['sh', '-c', `${line}; sleep 1000`]);
    await terminal.shows(new RegExp(`^ *PID .*COMMAND\n *${holder.pid} .*holder 8\nended=0\n`));
  });

  test.skipIf(lacks('a namespace', 'root'))(
    'the highest PID is whole, and processes that come and go cause no error',
    async () => {
      const { ask, prefix } = await startNamespace();
      const highest = Number(await ask('cat /proc/sys/kernel/pid_max')) - 1;
      expect(await ask(`echo ${highest - 1} > /proc/sys/kernel/ns_last_pid; sleep 1000 & echo $!`)).toBe(`${highest}`);
      const screen = openTerminal([...prefix, process.execPath, DUMPTOP, '-d', '0.001']);
      await expect.poll(() => screen.row(highest)).toMatch('sleep 1000');
      expect(await ask('for n in {1..600}; do /bin/true; done; echo done')).toBe('done');
      expect(screen.text()).not.toMatch('Cannot');
      expect(screen.row(highest)).toMatch('sleep 1000');
    },
  );
});
