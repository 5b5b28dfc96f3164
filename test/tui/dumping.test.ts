import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readStatus } from '../../src/proc/status.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start, startHolder, state } from '../support/programs.ts';
import { freezeDumpOf, openScreen, startNamed, startNamespace } from '../support/screen.ts';

describe.skipIf(lacks('the screen', 'tmux', 'gcc', 'ptrace'))('dumping from the screen', () => {
  test('d and y dump, quitting says so, and r in a later run restores', async () => {
    const holder = await startHolder(32);
    const screen = await openScreen([holder.pid]);
    screen.press('d');
    await screen.shows(/Frees 3\d MiB and writes 32 MiB/);
    await screen.shows(`Image: ${screen.box.store} (`);
    expect(rss(holder.pid)).toBeGreaterThan(32 * MIB);
    screen.press('y');
    await screen.shows(`Dumped ${holder.pid} (holder): freed`);
    expect(rss(holder.pid)).toBeLessThan(MIB);
    expect(screen.row(holder.pid)).toMatch(/dumped +\[[\d.]+[KM], \d+s\] holder 32/);
    await screen.shows(/Given back 3\d MiB/);
    screen.press('q');
    await screen.shows(new RegExp(`1 process is still dumped:\n.*dumptop restore ${holder.pid}\n`));

    const later = await openScreen([holder.pid], { box: screen.box });
    expect(later.row(holder.pid)).toMatch('dumped');
    later.press('r');
    await later.shows(`Restored ${holder.pid} (holder)`);
    expect(later.row(holder.pid)).not.toMatch('dumped');
    expect(await holder.ask()).toBe('whole');
  });

  test('a part is freed, d takes more, and one r brings all back', async () => {
    const holder = await startHolder(64);
    const screen = await openScreen([holder.pid]);
    screen.type('dt16M\rccy');
    await screen.shows(/Dumped \d+ \(holder\) in part: freed 1\d MiB, .* 4\d MiB is left to take/);
    expect(screen.row(holder.pid)).toMatch(/ 4\dM +4\dM .* partly /);
    const [entry] = await screen.box.json('list', '-p', holder.pid);
    expect(entry).toMatchObject({ dumped: true, partlyDumped: true });
    expect(Math.abs(entry.freeableBytes - rss(holder.pid))).toBeLessThan(2 * MIB);
    screen.type('dy');
    await screen.shows(/Dumped \d+ \(holder\): freed 4\d MiB more/);
    expect(screen.row(holder.pid)).toMatch(/ 0 .* dumped /);
    screen.press('r');
    await screen.shows('Restored');
    expect(await holder.ask()).toBe('whole');
  });

  test.skipIf(lacks('a small disk', 'root'))('a dump that finds no room offers as much as fits', async () => {
    const [holder, box] = [await startHolder(64), sandbox()];
    const small = [
      'unshare',
      '--mount',
      'sh',
      '-c',
      'mount -t tmpfs -o size=32M,mode=700 none "$DUMPTOP_DIR" && exec "$@"',
      'sh',
    ];
    const screen = await openScreen([holder.pid], { box, prefix: small });
    screen.press('d');
    await screen.shows(/Press a to free as much as fits: 2\d MiB/);
    screen.press('y');
    await screen.shows(/\[as much as fits\][\s\S]*the image needs 6\d MiB/);
    screen.press('y');
    await screen.shows(/in part: freed 2\d MiB/);
    screen.press('r');
    await screen.shows('Restored');
    expect(await holder.ask()).toBe('whole');
  });

  test('only y dumps: not n, not Enter, and not pasted text', async () => {
    const holder = await startHolder();
    const screen = await openScreen([holder.pid]);
    screen.type('\x1b[200~dy\x1b[201~d\r\x1b[200~y\x1b[201~c');
    await screen.shows('Compression: zstd');
    screen.press('n', 'r');
    await screen.shows('not dumped, so there is nothing to restore');
    expect(readdirSync(screen.box.store)).toEqual([]);
  });

  test('the dialog changes place and compression, and never replaces a file', async () => {
    const holder = await startHolder();
    const screen = await openScreen([holder.pid]);
    const [kept, image] = [join(screen.box.folder, 'kept'), join(screen.box.folder, '-mes données.dump')];
    writeFileSync(kept, 'precious');
    screen.type('dokept\ry');
    await screen.shows('exists. Choose another place');
    screen.type('o\x15-mes données.dump\rcy');
    await screen.shows(`Dumped ${holder.pid}`);
    expect(readFileSync(image).readUInt32LE()).toBe(0xfd2fb528);
    expect(readFileSync(kept, 'utf8')).toBe('precious');

    renameSync(image, join(screen.box.folder, 'moved'));
    const later = await openScreen([holder.pid], { box: screen.box });
    expect(later.row(holder.pid)).toMatch('missing');
    later.type('rmoved\r');
    await later.shows(`Restored ${holder.pid}`);
    expect(await holder.ask()).toBe('whole');
  });

  test('a failed dump says why, and what state the process is in', async () => {
    const holder = await startHolder();
    const screen = await openScreen([holder.pid], { width: 200 });
    screen.type('dono/such/folder\ry');
    await screen.shows(/Cannot dump \d+ \(holder\): .*no such file.* running and untouched/);
    expect(await holder.ask()).toBe('whole');
  });

  test('keys answer during a dump, and Esc cancels it', async () => {
    const holder = await startHolder(256);
    const screen = await openScreen([holder.pid]);
    screen.press('d', 'y');
    const goOn = freezeDumpOf(holder.pid);
    await screen.shows(new RegExp(`Dumping ${holder.pid}.*Esc cancels`));
    screen.press('d');
    await screen.shows('is busy');
    screen.press('g');
    await screen.shows('Available memory');
    screen.press('Escape');
    await screen.shows('Cancelling');
    goOn();
    await screen.shows('Cancelled.');
    expect(await holder.ask()).toBe('whole');
    expect(readdirSync(screen.box.store)).toEqual([]);
  });

  test('quitting during a dump asks first, and waits for it to back out', async () => {
    const holder = await startHolder(256);
    const screen = await openScreen([holder.pid]);
    screen.press('d', 'y');
    const goOn = freezeDumpOf(holder.pid);
    screen.press('q');
    await screen.shows('An operation is still running');
    screen.press('y');
    await screen.shows('Cancelling');
    goOn();
    await expect.poll(() => screen.variable('pane_dead')).toBe('1');
    expect(await holder.ask()).toBe('whole');
  });

  test('a restore shows its rate and time left, and a cancelled one leaves the process dumped', async () => {
    const [holder, box] = [await startHolder(64), sandbox()];
    const [{ path }] = await box.json('dump', holder.pid, '--compress', 'none');
    const screen = await openScreen([holder.pid], { box });
    screen.type(`if| (head -c 16M; sleep 1; head -c 16M; tail --pid ${holder.pid} -f /dev/null) < ${path}\r`);
    await screen.shows(/Restoring \d+ \(holder\) ■+·+ +\d+% .* of 6\d MiB, .*B\/s, \d+ \w+ left/);
    screen.press('Escape');
    await screen.shows(/Cancelled.*still dumped/);
    screen.press('r');
    await screen.shows('Restored');
    expect(await holder.ask()).toBe('whole');
  });

  test('tagged processes go as one, and come back as one', async () => {
    const [large, middle, small] = [await startHolder(24), await startHolder(16), await startHolder(8)];
    const screen = await openScreen([large.pid, middle.pid, small.pid]);
    screen.press('Down', 'Space', 'Space');
    await screen.shows('2 processes tagged');
    expect(screen.row(small.pid)).toMatch(/^>\*/);
    screen.press('d');
    await screen.shows(`As one: ${middle.pid} (holder), ${small.pid} (holder)`);
    screen.press('y');
    await screen.shows('Dumped 2 processes');
    expect([large, middle, small].map(({ pid }) => rss(pid) < MIB)).toEqual([false, true, true]);
    expect(screen.pids().at(-1), 'the dumped stay in sight, at the top').toBe(large.pid);
    screen.press('r');
    await screen.shows('Restored 2 processes');
    expect([await middle.ask(), await small.ask()]).toEqual(['whole', 'whole']);
  });

  test('D and R take a whole tree', async () => {
    const root = start('sh', ['-c', `exec 3<&0; "$0" 8 <&3 & "$0" 8 <&3 & wait`, compile('holder')]);
    expect([await root.nextLine(), await root.nextLine()]).toEqual(['ready', 'ready']);
    const children = listDescendants([root.pid]);
    const screen = await openScreen([root.pid, ...children]);
    screen.type(`${root.pid}\rD`);
    await screen.shows(`Dump ${root.pid} (sh) and 2 descendants?`);
    screen.press('y');
    await screen.shows('Dumped 3 processes');
    expect(Math.max(...children.map(rss))).toBeLessThan(MIB);
    screen.press('R');
    await screen.shows('Restored 3 processes');
    expect(await root.ask()).toBe('whole');
  });

  test('a process that the session needs is dumped only after a warning', async () => {
    const server = await startNamed('sshd');
    const screen = await openScreen([server.pid]);
    screen.press('d');
    await screen.shows(/Warning: \d+ \(sshd\) is a remote login server, and the session may hang/);
    screen.press('y');
    await screen.shows(`Dumped ${server.pid}`);
  });

  test.skipIf(lacks('a namespace', 'root'))(
    'a PID that is used again between d and y is not hit, by the screen or by its command',
    async () => {
      const { ask, prefix } = await startNamespace();
      const startAs700 = 'echo 699 > /proc/sys/kernel/ns_last_pid; sleep 1000 & echo $!';
      expect(await ask(startAs700)).toBe('700');
      const started = await ask(`cut -d' ' -f22 /proc/700/stat`);
      const screen = await openScreen([1, 700], { prefix });
      screen.type('1\rd');
      await screen.shows('Cannot dump 1 (bash): it is PID 1');
      screen.type('700\rd');
      await screen.shows(/Frees .* and writes/);
      expect(await ask(`kill 700; wait; ${startAs700}`)).toBe('700');
      screen.press('y');
      await screen.shows('700 (sleep) has ended. Nothing was done.');
      await screen.shows('No process is selected');
      const command = `${process.execPath} ${DUMPTOP} dump 700 --expect 700:${started}`;
      expect(await ask(`DUMPTOP_DIR=${screen.box.store} ${command} 2>&1 | head -1`)).toMatch('has its PID now');
      expect(readdirSync(screen.box.store)).toEqual([]);
    },
  );

  test('a signal to a dumped process says what will happen, and can restore first', async () => {
    const [holder, box] = [await startHolder(), sandbox()];
    await box.json('dump', holder.pid);
    const screen = await openScreen([holder.pid], { box });
    screen.type('k9\r');
    await screen.shows('SIGKILL ends it at once');
    screen.type('nk\r');
    await screen.shows('SIGTERM waits until it is restored');
    expect(state(holder.pid)).toBe('S');
    screen.press('r');
    expect(await holder.exited).toBe('SIGTERM');
    expect(readdirSync(box.store)).toEqual([]);
  });

  test('a process that was dumped with no record here is marked too', async () => {
    const holder = await startHolder();
    const screen = await openScreen([holder.pid]);
    const [{ path }] = await sandbox().json('dump', holder.pid);
    await expect.poll(() => screen.row(holder.pid)).toMatch('dumped');
    screen.type(`r${path}\r`);
    await screen.shows('Restored');
    expect(await holder.ask()).toBe('whole');
  });

  test('the view of dumped processes verifies, restores, and prunes orphans', async () => {
    const [kept, killed, box] = [await startHolder(), await startHolder(), sandbox()];
    const [first, second] = await box.json('dump', kept.pid, killed.pid, '--compress', 'none');
    killed.child.kill('SIGKILL');
    await killed.exited;
    writeFileSync(second.path, readFileSync(second.path).fill(7, MIB, MIB + 8));
    const screen = await openScreen([kept.pid, killed.pid], { box, width: 160 });
    screen.press('i', 'v');
    await screen.shows('every checksum is right');
    expect(screen.row(kept.pid)).toMatch(/holder +dumped +[\d.]+M +8.\dM +\d+ s .*request ptrace \S*holder/);
    expect(screen.text()).toContain(`Image: ${first.path}`);
    expect(screen.row(killed.pid)).toMatch('orphaned');
    screen.press('Down', 'v');
    await screen.shows(/Cannot inspect [\s\S]*(damaged|checksum)/);
    screen.press('r');
    await screen.shows("can't be restored: its process has ended");
    screen.press('x', 'y');
    await screen.shows('Pruned 1 image');
    expect([first, second].map(({ path }) => existsSync(path))).toEqual([true, false]);
    screen.press('Up', 'Enter');
    await screen.shows('Nothing is dumped');
    expect(await kept.ask()).toBe('whole');
  });

  test('--readonly turns off every key that changes something', async () => {
    const holder = await startHolder();
    const screen = await openScreen([holder.pid], { args: ['--readonly'] });
    expect(screen.text()).toMatch('READ-ONLY');
    expect(screen.text()).not.toMatch(/d Dump|r Restore|Signal/);
    for (const keys of ['d', 'D', 'r', 'R', 'k', 'W', '\rd', 'r', 'ir', 'R', 'f', 'x', 'wW']) {
      screen.type(keys);
      await screen.shows('started with --readonly');
      screen.type('y');
      await screen.hides('started with --readonly');
    }
    expect(readdirSync(screen.box.store)).toEqual([]);
  });

  test('W switches the watcher on for the processes of -p, shows its log, and switches it off', async () => {
    const holder = await startHolder();
    const screen = await openScreen([holder.pid]);
    expect(screen.text()).toMatch('watcher off');
    screen.press('W');
    await screen.shows('It chooses among the 1 process of -p');
    screen.press('y');
    await screen.shows('watcher on');
    screen.press('w');
    await screen.shows(new RegExp(`\\d\\d:\\d\\d:\\d\\d  Watching PID ${holder.pid}\\b`));
    const watcher = Number(/Watcher (\d+)/.exec(screen.text())?.[1]);
    screen.press('W', 'y');
    await screen.shows('The watcher is off');
    await expect.poll(() => readStatus(watcher)).toBeUndefined();
  });
});
