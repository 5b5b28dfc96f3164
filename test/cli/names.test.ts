import { chmodSync, copyFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { uniqueName } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { compile, start } from '../support/programs.ts';
import { isDumped, startWatcher } from '../watch/support.ts';

const NOBODY = { uid: 65534, gid: 65534 };

function copyProgram(program: string, folder: string, name: string) {
  chmodSync(folder, 0o755);
  copyFileSync(compile(program), join(folder, name));
  return join(folder, name);
}

describe.skipIf(lacks("a program's names", 'gcc'))('a program that has renamed its main thread', () => {
  test('is found by its file, and a name in another case is offered', async () => {
    const [{ json, run, folder }, name] = [sandbox(), uniqueName()];
    const program = start(copyProgram('named', folder, name), [Buffer.from('MainThread').toString('hex')]);
    expect(await program.nextLine()).toBe('ready');
    expect(await json('list', name)).toMatchObject([{ pid: program.pid, name: 'MainThread' }]);
    expect(await run(['dump', name.toUpperCase()])).toMatchObject({
      exitCode: 3,
      stderr: expect.stringContaining(`Did you mean ${name}?`),
    });
  });
});

describe.skipIf(lacks("another user's job", 'gcc', 'tmux', 'root'))("root's watcher", () => {
  test.each(['sshd', './dumptop'])('dumps a job that a user starts as %s', async (argv0) => {
    const box = sandbox();
    const job = start(copyProgram('holder', box.folder, basename(argv0)), ['16'], { ...NOBODY, argv0 });
    expect(await job.nextLine()).toBe('ready');
    process.kill(job.pid, 'SIGSTOP');
    const watcher = await startWatcher(box, '--stopped-for', 0, '-p', job.pid);
    await watcher.until('dumped', job.pid);
    expect(isDumped(job.pid)).toBe(true);
    process.kill(job.pid, 'SIGCONT');
    expect(await job.ask()).toBe('whole');
  });

  test("spares a user's real tmux", async () => {
    const box = sandbox();
    chmodSync(box.folder, 0o777);
    const server = start('tmux', ['-D', '-S', join(box.folder, 'socket')], NOBODY);
    await expect.poll(async () => (await box.json('list', server.pid))[0].name).toBe('tmux: server');
    const { stderr } = await box.run(['watch', '--dry-run', '-p', server.pid], { timeout: 60_000 });
    expect(stderr).toContain(`cannot watch ${server.pid} (tmux: server): it is a terminal multiplexer`);
  });
});
