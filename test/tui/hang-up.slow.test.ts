import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start, startHolder } from '../support/programs.ts';
import { freezeDumpOf, openTerminal, screenCommand } from '../support/screen.ts';

type Box = ReturnType<typeof sandbox>;

const dumptop = (...args: unknown[]) => [process.execPath, DUMPTOP, ...args.map(String)];

/** A terminal whose closing sends SIGHUP if it is the command's `own`. */
async function runOnTerminal(relation: string, command: string[], box: Box) {
  const shown = join(box.folder, 'shown');
  const env = { PATH: process.env.PATH, TERM: 'xterm', XDG_CONFIG_HOME: box.folder, SHOWN: shown, ...box.env };
  const terminal = start(compile('terminal'), [relation, ...command], { env, cwd: box.folder });
  return {
    pid: Number(await terminal.nextLine()),
    shows: (wanted: string) => expect.poll(() => readFileSync(shown, 'utf8')).toMatch(wanted),
    type: (keys: string) => terminal.child.stdin?.write(keys),
    close: async () => expect(await terminal.ask()).toBe('closed'),
    end: terminal.nextLine,
  };
}

describe.skipIf(lacks('a closed terminal', 'gcc', 'ptrace')).each([
  ['with SIGHUP', 'own'],
  ['with no signal', 'other'],
])('a terminal that closes %s', (_, relation) => {
  test.each([
    ['the list', '', 'Quit'],
    ['a dialog', 'd', 'Compression'],
    ['paused figures', 'Z', 'PAUSED'],
  ])('ends the screen quietly, in %s', async (_, keys, sign) => {
    const holder = await startHolder();
    const screen = await runOnTerminal(relation, screenCommand([holder.pid]), sandbox());
    await screen.shows('Quit');
    screen.type(keys);
    await screen.shows(sign);
    await screen.close();
    expect(await screen.end()).toBe('exit 0');
    expect(await holder.ask()).toBe('whole');
  });

  test('leaves a dumped process dumped', async () => {
    const [holder, box] = [await startHolder(), sandbox()];
    await box.json('dump', holder.pid);
    const screen = await runOnTerminal(relation, screenCommand([holder.pid]), box);
    await screen.shows('Quit');
    await screen.close();
    expect(await screen.end()).toBe('exit 0');
    await box.json('restore', holder.pid);
    expect(await holder.ask()).toBe('whole');
  });

  test("ends the screen only after its dump has ended, and doesn't cost the process", async () => {
    const [holder, box] = [await startHolder(256), sandbox()];
    const screen = await runOnTerminal(relation, screenCommand([holder.pid]), box);
    await screen.shows('Quit');
    screen.type('dy');
    const goOn = freezeDumpOf(holder.pid);
    await screen.shows('Dumping');
    await screen.close();
    await new Promise((resolve) => setTimeout(resolve, 1000));
    goOn();
    expect(await screen.end()).toBe('exit 0');
    expect(await holder.ask()).toBe('whole');
    expect(readdirSync(box.store)).toEqual([]);
  });

  test('cancels a plain dump if it sends a signal, and else lets it finish', async () => {
    const [holder, box] = [await startHolder(256), sandbox()];
    const dump = await runOnTerminal(relation, dumptop('dump', holder.pid), box);
    const goOn = freezeDumpOf(holder.pid);
    await dump.close();
    if (relation === 'other') goOn();
    expect(await dump.end()).toBe(relation === 'own' ? 'exit 130' : 'exit 0');
    expect(rss(holder.pid) < MIB).toBe(relation === 'other');
    if (relation === 'other') await box.json('restore', holder.pid);
    expect(await holder.ask()).toBe('whole');
  });

  test('lets a command that handles no signal die of the one that it gets', async () => {
    const [box, feed] = [sandbox(), 'mkfifo image; exec 3<> image; exec "$@"'];
    const command = await runOnTerminal(relation, ['sh', '-c', feed, 'sh', ...dumptop('inspect', '/dev/fd/3')], box);
    await expect.poll(() => readFileSync(`/proc/${command.pid}/comm`, 'utf8')).toBe('dumptop\n');
    await command.close();
    if (relation === 'other') process.kill(command.pid, 'SIGTERM');
    expect(await command.end()).toBe(`signal ${relation === 'own' ? 1 : 15}`);
  });

  test('lets a watcher stop quietly', async () => {
    const watcher = await runOnTerminal(relation, dumptop('watch', '-p', (await startHolder()).pid), sandbox());
    await watcher.shows('Watching');
    await watcher.close();
    if (relation === 'other') process.kill(watcher.pid, 'SIGTERM');
    expect(await watcher.end()).toBe('exit 0');
  });
});

test.skipIf(lacks('the screen', 'tmux', 'gcc', 'ptrace'))('the screen ends quietly with its tmux server', async () => {
  const [holder, box] = [await startHolder(), sandbox()];
  const ending = join(box.folder, 'ending');
  const line = `trap : HUP; ${screenCommand([holder.pid]).join(' ')} 2> said; echo "$? $(cat said)" > ${ending}`;
  const screen = openTerminal(['sh', '-c', line], { box });
  await screen.shows('Quit');
  screen.close();
  await expect.poll(() => readFileSync(ending, { encoding: 'utf8', flag: 'a+' })).toBe('0 \n');
});
