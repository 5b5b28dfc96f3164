import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { PROGRAMS, rss, start } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';

/** As Jupyter's server starts one. The notebook's name comes last, after several pages of other variables. */
async function startKernel(notebook: string, cwd: string) {
  const env = { PATH: process.env.PATH, HOME: cwd, TOKEN: 'hunter2'.repeat(3000), JPY_SESSION_NAME: notebook };
  const client = start('/usr/bin/python3', [join(PROGRAMS, 'notebook.py')], {
    cwd,
    env,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const pid = Number(await client.nextLine());
  onTestFinished(() => void process.kill(-pid, 'SIGKILL'));
  return { pid, run: client.ask };
}

describe.skipIf(lacks('Jupyter on the screen', 'python3-ipykernel', 'tmux', 'ptrace'))('a Jupyter kernel', () => {
  test('goes by its notebook, also while it is dumped, and a look changes nothing', { timeout: 240_000 }, async () => {
    const box = sandbox();
    const [sales, genes] = await Promise.all(
      ['/home/ann/sales.ipynb', '/home/ann/genes.ipynb'].map((notebook) => startKernel(notebook, box.folder)),
    );
    const child = Number(await sales.run('import subprocess; n = 42; print(subprocess.Popen(["sleep", "300"]).pid)'));
    const pids = [sales.pid, genes.pid, child];
    const identify = async () =>
      (await box.json('list', ...pids, '-F', 'notebook:sales', '-s', 'command')).map(
        ({ pid, title, name, command, cwd, notebook, ports }) => ({ pid, title, name, command, cwd, notebook, ports }),
      );
    const before = await identify();
    expect(before).toMatchObject([
      { pid: sales.pid, title: 'sales.ipynb', name: 'python3', cwd: box.folder, notebook: '/home/ann/sales.ipynb' },
      { pid: child, title: 'sleep' },
    ]);
    expect(before[0].ports.length).toBeGreaterThanOrEqual(5);

    await box.json('dump', sales.pid);
    const dumpedBytes = rss(sales.pid);
    expect(await identify()).toEqual(before);
    const screen = await openScreen(pids, { box, width: 80, height: 24 });
    await screen.shows(/dumped .*sales\.ip[\s\S]* genes\.ipynb[\s\S]*notebook \/home\/ann\/sales\.ipynb\nports \d+/);
    screen.press('a');
    await screen.shows(/▸ sales\.ipynb \(2 pr/);
    expect(screen.text()).not.toMatch('hunter2');
    expect(rss(sales.pid)).toBe(dumpedBytes);
    await box.json('restore', sales.pid);
    expect(await sales.run('print(n)')).toBe('42');
  });
});
