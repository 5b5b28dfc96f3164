// The shell that runs a command of the user's.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start, startHolder } from '../support/programs.ts';

/** As under `ssh host COMMAND`, with a greeting in each start-up file. */
function talkativeLogin(folder: string) {
  const file = join(folder, '.bashrc');
  writeFileSync(file, `echo Welcome; echo read >> ${folder}/log\n`);
  return { HOME: folder, SSH_CLIENT: '192.0.2.1 50000 22', SHLVL: '0', BASH_ENV: file, ENV: file };
}

describe.skipIf(lacks('commands', 'gcc', 'ptrace'))("a command of the user's", () => {
  test.each([
    ['reads no start-up file', 'cat'],
    ['starts shells that read none', 'bash -c cat'],
    ['can open its input and output by name', 'dd if=/dev/stdin of=/dev/stdout status=none'],
  ])('%s', async (_, command) => {
    const { run, folder } = sandbox();
    const holder = await startHolder(2);
    const env = talkativeLogin(folder);
    const success = { exitCode: 0, stderr: '' };
    expect(await run(['dump', holder.pid, '--pipe', command, '-o', 'f'], { env })).toMatchObject(success);
    expect(await run(['restore', holder.pid, '--pipe', command, '-i', 'f'], { env })).toMatchObject(success);
    expect(await holder.ask()).toBe('whole');
  });

  test('reads none for an event either', async () => {
    const { folder, env } = sandbox();
    const holder = await startHolder(2);
    const flags = ['-p', String(holder.pid), '--stopped-for', '1h', '--on-event', `echo ran >> ${folder}/log`];
    start(process.execPath, [DUMPTOP, 'watch', ...flags], {
      env: { ...process.env, ...env, ...talkativeLogin(folder) },
    });
    const log = () => readFileSync(join(folder, 'log'), 'utf8');
    await vi.waitFor(() => expect(log()).toContain('ran'), { timeout: 60_000 });
    expect(log()).not.toContain('read');
  });
});
