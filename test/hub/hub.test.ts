// docs/guides/jupyterhub.md, on a real hub and in a real browser.
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFailed, test } from 'vitest';
import { findLiveThread } from '../../src/proc/stat.ts';
import { VETOES } from '../../src/watch/jupyter/answers.ts';
import { readGuide } from '../docs/replay.ts';
import { lacksMicromamba } from '../support/conda.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, rss } from '../support/programs.ts';
import { isDumped, PATIENCE, startWatcher } from '../watch/support.ts';
import { logIn, Notebook, startBrowser } from './notebook.ts';
import { Site, type User } from './servers.ts';

const LIMIT_MS = 900_000;
const DATA = `import hashlib, os
data = os.urandom(100 * 2**20)
digest = hashlib.md5(data).digest()
print('loaded')`;
const check = (word: string) => `print('${word}', hashlib.md5(data).digest() == digest)`;
/** Each goes on until a file named go is there. */
const LONG_CELL = `import os, time
while not os.path.exists('go'):
    sum(range(10**6))
    time.sleep(0.2)
print('finished')`;
const TIMER_CELL = `import asyncio, os
while not os.path.exists('go'):
    await asyncio.sleep(1)
open('finished', 'w').close()`;

/** By the guide's rules, with the least idle time that it allows, and narrowed to this test's kernels. */
async function watchKernels(box: ReturnType<typeof sandbox>) {
  const [, rules = ''] = /```toml\n(.*?)```/s.exec(readGuide('jupyterhub')) ?? [];
  const file = join(box.folder, 'watch.toml');
  writeFileSync(file, rules.replace('"1h"', '"11s"'), { mode: 0o644 });
  const watcher = await startWatcher(box, '--config', file, '--match', ` -f ${box.folder}/`);
  onTestFailed(() => console.error(watcher.events.map(({ message }) => message).join('\n')));
  const untilBusy = (pid: number) =>
    expect
      .poll(() => watcher.all('warning').map(({ reason }) => reason), PATIENCE)
      .toContainEqual(expect.stringMatching(`^${pid} .*: ${VETOES.busy}$`));
  return { ...watcher, untilBusy };
}

async function untilDumped(pid: number) {
  await expect.poll(() => isDumped(pid) && rss(pid) < MIB, PATIENCE).toBe(true);
}

async function kernelOf(site: Site, user: User, notebook: string) {
  await expect.poll(() => site.findKernel(user, notebook), PATIENCE).toBeDefined();
  return site.findKernel(user, notebook) as number;
}

describe.skipIf(lacks('JupyterHub', 'chromium', 'root') || lacksMicromamba('JupyterHub'))('the watcher', () => {
  test(
    "on a hub, dumps one user's idle kernel unnoticed, while another's cells run on",
    async () => {
      const box = sandbox();
      const site = new Site(box.folder);
      site.writeNotebook('alice', 'sales.ipynb', DATA, '');
      site.writeNotebook('bob', 'long.ipynb', LONG_CELL);
      site.writeNotebook('bob', 'timer.ipynb', TIMER_CELL);
      const [hub, newPerson] = await Promise.all([site.startHub(), startBrowser()]);
      const arrive = async (user: User) => {
        const person = await newPerson();
        await logIn(person, hub.url, user, hub.password);
        await hub.call(`/hub/api/users/${user}/server`, 'POST');
        const status = async () => (await hub.call(`/user/${user}/api/status`)).status;
        await expect.poll(status, PATIENCE).toBe(200);
        return async (name: string, workspace = name) => {
          const url = `${hub.url}/user/${user}/lab/workspaces/${workspace}/tree/${name}.ipynb`;
          return Notebook.open(person, url);
        };
      };
      const begin = async (opening: Promise<Notebook>) => {
        const notebook = await opening;
        await notebook.shows('Idle');
        await notebook.run(0);
        return notebook;
      };
      const [asAlice, asBob] = await Promise.all([arrive('alice'), arrive('bob')]);
      const sales = await begin(asAlice('sales'));
      const long = await begin(asBob('long'));
      const timer = await begin(asBob('timer'));
      await Promise.all([sales.prints(0, 'loaded'), long.shows('Busy'), timer.shows('Busy')]);
      const kernel = await kernelOf(site, 'alice', 'sales.ipynb');
      const working = [await kernelOf(site, 'bob', 'long.ipynb'), await kernelOf(site, 'bob', 'timer.ipynb')] as const;
      expect(rss(kernel)).toBeGreaterThan(100 * MIB);

      let watcher = await watchKernels(box);
      const watchers = [watcher];
      /** By a new watcher, since the last would wait twice as long after each waking. */
      const dumpAgain = async (pid: number) => {
        await watcher.stop();
        watcher = await watchKernels(box);
        watchers.push(watcher);
        await untilDumped(pid);
      };
      await untilDumped(kernel);
      await watcher.untilBusy(working[1]);
      // A new connection makes a kernel answer in the middle of its cell, which must not pass for the cell's end.
      await timer.page.reload();

      // The open tab asks its server about kernels every few seconds.
      for (let count = 0; count < 2; count++) await sales.page.waitForResponse(/\/api\/kernels\?/);
      expect([isDumped(kernel), watcher.all('restore')]).toEqual([true, []]);
      await sales.shows('Idle');
      await sales.photograph('1-dumped');
      await timer.photograph('2-timer');

      const answered = sales.page.waitForResponse(/\/interrupt/);
      await sales.choose('Kernel', 'Interrupt Kernel');
      // Between cells a kernel ignores SIGINT, and so has no need to wake.
      expect([(await answered).status(), isDumped(kernel)]).toEqual([204, true]);
      await sales.type(1, `import time; ${check('woken')}; time.sleep(600)`);
      await sales.prints(1, 'woken True');
      await sales.photograph('3-woken');
      await sales.choose('Kernel', 'Interrupt Kernel');
      await sales.prints(1, 'KeyboardInterrupt');

      await dumpAgain(kernel);
      await sales.choose('File', 'Save Notebook');
      await sales.page.reload();
      await sales.shows('Idle');
      await sales.type(1, check('reloaded'));
      await sales.prints(1, 'reloaded True');
      await sales.photograph('4-reloaded');
      await sales.page.close();

      await dumpAgain(kernel);
      const fresh = await asAlice('sales', 'fresh');
      await fresh.shows('Idle');
      await fresh.type(1, check('afresh'));
      await fresh.prints(1, 'afresh True');

      // The file shows that the kernel ended by itself, and was not killed for being slow to answer.
      await fresh.type(1, "import atexit; atexit.register(open, 'ended', 'w'); print('registered')");
      await fresh.prints(1, 'registered');
      await dumpAgain(kernel);
      await fresh.choose('Kernel', 'Restart Kernel…');
      await fresh.page.getByRole('button', { name: 'Confirm Kernel Restart' }).click();
      await expect.poll(() => findLiveThread(kernel), PATIENCE).toBeUndefined();
      expect(existsSync(join(site.homeOf('alice'), 'ended'))).toBe(true);
      const second = await kernelOf(site, 'alice', 'sales.ipynb');
      await fresh.shows('Idle');
      await fresh.type(1, "print('restarted', 'data' in dir())");
      await fresh.prints(1, 'restarted False');
      await fresh.photograph('5-restarted');

      expect(watchers.flatMap(({ all }) => working.flatMap((pid) => all('dump', pid)))).toEqual([]);
      site.write('bob', 'go');
      await long.prints(0, 'finished');
      await expect.poll(() => existsSync(join(site.homeOf('bob'), 'finished')), PATIENCE).toBe(true);
      await long.photograph('7-long');
      // Once their cells have ended, they go too.
      await Promise.all([second, ...working].map(untilDumped));
      await fresh.choose('Kernel', 'Shut Down Kernel');
      await fresh.shows('No Kernel');
      await expect.poll(() => findLiveThread(second), PATIENCE).toBeUndefined();
      await fresh.photograph('6-shut-down');
      const listImages = () => readdirSync(box.store).filter((name) => name.endsWith('.dump'));
      await expect.poll(() => listImages().map(Number.parseFloat).sort(), PATIENCE).toEqual([...working].sort());

      expect([sales, long, timer].flatMap(({ dialogs }) => dialogs)).toEqual([]);
      expect(fresh.dialogs).toEqual([expect.stringContaining('Do you want to restart the kernel')]);
    },
    LIMIT_MS,
  );

  test(
    "asks a plain JupyterLab, which doesn't count that as activity",
    async () => {
      const box = sandbox();
      const site = new Site(box.folder);
      site.writeNotebook('alice', 'timer.ipynb', TIMER_CELL);
      const [lab, newPerson] = await Promise.all([site.startLab('alice'), startBrowser()]);
      const timer = await Notebook.open(await newPerson(), `${lab.url}/lab/tree/timer.ipynb?token=${lab.token}`);
      await timer.shows('Idle');
      await timer.run(0);
      await timer.shows('Busy');
      await timer.page.close();
      const kernel = await kernelOf(site, 'alice', 'timer.ipynb');
      const readStatus = async () => (await fetch(`${lab.url}/api/status?token=${lab.token}`)).json();
      await expect.poll(readStatus, PATIENCE).toMatchObject({ connections: 0 });
      const before = await readStatus();

      const watcher = await watchKernels(box);
      await watcher.untilBusy(kernel);
      expect([await readStatus(), watcher.all('dump')]).toEqual([before, []]);
      site.write('alice', 'go');
      await untilDumped(kernel);
      expect(JSON.stringify(watcher.events)).not.toContain(lab.token);
    },
    LIMIT_MS,
  );
});
