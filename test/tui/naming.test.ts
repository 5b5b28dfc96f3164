import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readStat } from '../../src/proc/stat.ts';
import { ProcessTable } from '../../src/processes/table.ts';
import { titleOf } from '../../src/processes/titles.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { sandbox, scratchFolder } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start, state } from '../support/programs.ts';
import { openScreen, openTerminal } from '../support/screen.ts';

const SERVER = `require('net').createServer().listen(0, '127.0.0.1', function () { console.log(this.address().port) })`;

async function startServer(script: string, folder: string, ...args: string[]) {
  const cwd = join(scratchFolder(), folder);
  mkdirSync(cwd);
  writeFileSync(join(cwd, script), SERVER);
  const env = { PASSWORD: 'hunter2' };
  const { pid, nextLine } = start(process.execPath, ['--no-warnings', join(cwd, script), ...args], { cwd, env });
  return { pid, cwd, port: Number(await nextLine()) };
}

describe.skipIf(lacks('telling processes apart', 'tmux'))('two processes of one interpreter', () => {
  test('are told apart in a list, by its fields and its filters', async () => {
    const [box, startedMs] = [sandbox(), Date.now()];
    const [shop, blog] = [await startServer('shop.js', 'Till'), await startServer('blog.js', 'desk', '--port:1')];
    const terminal = openTerminal(['sleep', '1000']);
    const tty = terminal.variable('pane_tty');
    const list = (...flags: string[]) => box.json('list', shop.pid, blog.pid, terminal.pid, '-s', 'pid', ...flags);
    const all = await list();
    const entry = all.find(({ pid }) => pid === shop.pid);
    expect(entry).toMatchObject({ title: 'shop.js', cwd: shop.cwd, ports: [shop.port], tty: null, notebook: null });
    expect(entry.command).toBe(`${process.execPath} --no-warnings ${shop.cwd}/shop.js`);
    // The kernel gives the time of its boot in whole seconds.
    expect(Date.parse(entry.startedAt)).toBeGreaterThan(startedMs - 2000);
    expect(Date.parse(entry.startedAt)).toBeLessThan(Date.now());
    expect(all).toContainEqual(expect.objectContaining({ pid: terminal.pid, tty: tty.slice(5), ports: [] }));
    expect(JSON.stringify(all)).not.toMatch('hunter2');

    const matches = async (filter: string) => new Set((await list('-F', filter)).map(({ pid }) => pid));
    expect(await matches(`CWD:/till|tty:${tty}`)).toEqual(new Set([shop.pid, terminal.pid]));
    expect(await matches(`port:${shop.port}|tty:${tty}0`)).toEqual(new Set([shop.pid]));
    // The first is only the start of a port, and the second is in a command line.
    expect(await matches(`port:${Math.floor(shop.port / 10)}|port:1|notebook:|hunter2`)).toEqual(new Set([blog.pid]));
  });

  test('are told apart on a small screen, where a name and a folder stay text', async () => {
    const shop = await startServer('shop.js', 'till', '--open');
    const odd = await startServer('a\x1b[2J\n.js', `${'日本'.repeat(30)}\x1b]0;x\x07\nend`);
    const screen = await openScreen([shop.pid, odd.pid], { width: 80, height: 24 });
    await screen.shows(/ shop\.js --open \(nod/);
    screen.type(`\\port:${odd.port}\r`);
    await screen.shows(/── \d+ a\?\[2J\?\.js .*\n.*\ncwd …[日本]+\?\]0;x\?\?end\n/);
    await expect.poll(screen.pids).toEqual([odd.pid]);
    screen.type('\\\x15cwd:till\r');
    const origin = `started [\\d :-]+ · parent ${process.pid} \\(`;
    await screen.shows(new RegExp(`cwd ${shop.cwd}\nport ${shop.port} · ${origin}`));
    screen.press('d');
    await screen.shows(`Dump ${shop.pid} (shop.js)?`);
  });

  test.skipIf(lacks('naming a dumped script', 'ptrace'))(
    'go by their scripts in every question and message',
    async () => {
      const cwd = scratchFolder();
      writeFileSync(join(cwd, 'job.sh'), 'echo ready; read line');
      const { pid, nextLine } = start('sh', ['job.sh'], { cwd });
      await nextLine();
      const [screen, name] = [await openScreen([pid], { width: 80, height: 24 }), `${pid} (job.sh)`];
      const steps = [
        ['Enter', `${name} · `],
        ['d', `Dump ${name}?`],
        ['y', `Dumped ${name}: `],
        ['r', `Restored ${name}: `],
        ['Escape', '[Processes]'],
        ['k', `Send a signal to ${name}`],
        ['Enter', `Sent SIGTERM to ${name}.`],
      ];
      for (const [key, text] of steps) {
        screen.press(key);
        await screen.shows(text);
      }
    },
  );

  test('keep their names once they have ended', async () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'job.sh'), 'echo $$; read line');
    const parent = start('sh', ['-c', 'exec 3<&0; sh job.sh <&3 & exec sleep 1000'], { cwd });
    const pid = Number(await parent.nextLine());
    const [table, later] = [new ProcessTable([pid]), performance.now() + 60_000];
    const title = async () => table.refresh().then(() => titleOf(table.find(pid)));
    expect(await title()).toBe('job.sh');
    await expect.poll(() => readStat(parent.pid).name).toBe('sleep');
    process.kill(pid, 'SIGKILL');
    await expect.poll(() => state(pid)).toBe('Z');
    // A command line is read again only after a while.
    const clock = vi.spyOn(performance, 'now').mockReturnValue(later);
    onTestFinished(() => clock.mockRestore());
    expect([await title(), table.find(pid).command]).toEqual(['job.sh', '[sh]']);
  });
});

test('a long name leaves room for the rest of its question', () => {
  expect(nameAll([{ pid: 7, name: 'python3', title: 'a'.repeat(200) }])).toBe(`7 (${'a'.repeat(31)}…)`);
});
