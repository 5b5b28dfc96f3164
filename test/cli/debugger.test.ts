import { readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { unlessGone } from '../../src/proc/read.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start, startHolder } from '../support/programs.ts';

function countTcpSockets(pid: number) {
  const table = ['tcp', 'tcp6'].map((name) => readFileSync(`/proc/${pid}/net/${name}`, 'utf8')).join('');
  const links = readdirSync(`/proc/${pid}/fd`).map((fd) => unlessGone(() => readlinkSync(`/proc/${pid}/fd/${fd}`)));
  return links.filter((link) => table.includes(` ${/^socket:\[(\d+)\]$/.exec(link ?? '')?.[1]} `)).length;
}

/** Node signals itself before any of dumptop runs, waits for the outcome, and notes its debugger's address. */
function signalAtStart(folder: string) {
  const script = join(folder, 'early.cjs');
  writeFileSync(
    script,
    `process.kill(process.pid, 'SIGUSR1');
    for (const end = Date.now() + 500; Date.now() < end; );
    require('fs').appendFileSync('${folder}/urls', require('inspector').url() + '\\n');`,
  );
  const env = { NODE_OPTIONS: `--require ${script} --inspect-port=0` };
  return { env, urls: () => unlessGone(() => readFileSync(join(folder, 'urls'), 'utf8').trim().split('\n')) };
}

describe.skipIf(lacks('SIGUSR1', 'gcc', 'ptrace'))("SIGUSR1 doesn't open Node's debugger", () => {
  test('in a running watcher, which goes on', async () => {
    const holder = await startHolder(16);
    const words = [DUMPTOP, 'watch', '--stopped-for', '0', '-p', `${holder.pid}`];
    const watcher = start(process.execPath, words, { env: { ...process.env, ...sandbox().env } });
    expect(await watcher.nextLine()).toContain('Watching');
    process.kill(watcher.pid, 'SIGUSR1');
    process.kill(holder.pid, 'SIGSTOP');
    expect(await watcher.nextLine()).toContain('Dumping');
    expect(await watcher.nextLine()).toContain('Dumped');
    expect(countTcpSockets(watcher.pid)).toBe(0);
  });

  test('while dumptop or its child starts', async () => {
    const { folder, env } = sandbox();
    const early = signalAtStart(folder);
    const holder = await startHolder(16);
    process.kill(holder.pid, 'SIGSTOP');
    const options = { env: { ...process.env, ...env, ...early.env }, stdio: ['ignore', 'pipe', 'ignore'] };
    start(DUMPTOP, ['watch', '--stopped-for', '0', '-p', `${holder.pid}`], options);
    await expect.poll(early.urls).toEqual(['undefined', 'undefined']);
  });

  test('for long, where Node was started by hand', async () => {
    const { folder, env } = sandbox();
    const early = signalAtStart(folder);
    const options = { env: { ...process.env, ...env, ...early.env }, stdio: ['ignore', 'pipe', 'ignore'] };
    const lists = start(process.execPath, [DUMPTOP, 'list', '-b', `${process.pid}`], options);
    await expect.poll(early.urls).toEqual([expect.stringMatching(/^ws:/)]);
    await expect.poll(() => countTcpSockets(lists.pid)).toBe(0);
  });
});
