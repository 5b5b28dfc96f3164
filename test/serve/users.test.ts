// What a user sees of the service: the same commands as ever.

import { cpSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { DUMPTOP } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, rss, start } from '../support/programs.ts';
import { openTerminal } from '../support/screen.ts';
import { ALICE, sharedServer } from './server.ts';

const pidsOf = (entries) => entries.map(({ pid }) => pid);

describe.skipIf(lacks('the service', 'gcc', 'root'))('a user who may not trace', () => {
  test('dumps, sees and restores a job through the service, and nobody else sees it', async () => {
    const { alice, bob, serve, store } = sharedServer();
    const job = await alice.job('./holder', '32');
    expect(await alice.run('dump', job.pid)).toMatchObject({ exitCode: 5 });
    const service = await serve();
    const [part] = await alice.json('dump', job.pid, '--free', '8M', '--label', 'for lunch');
    expect(part.remainingBytes).toBeGreaterThan(0);
    expect(await alice.json('dump', job.pid)).toMatchObject([{ id: part.id, remainingBytes: 0 }]);
    expect(rss(job.pid)).toBeLessThan(4 * MIB);
    expect(readdirSync(store)).toHaveLength(2);
    expect(await alice.json('images')).toMatchObject([
      { pid: job.pid, state: 'dumped', label: 'for lunch', dumpedBy: String(ALICE), missing: false, path: part.path },
    ]);
    const [listed] = await alice.json('list', '-p', job.pid);
    expect(listed).toMatchObject({ dumped: true, imageMissing: false, imageBytes: expect.any(Number) });
    expect(await bob.json('images')).toEqual([]);
    expect(await alice.run('restore', job.pid)).toMatchObject({
      exitCode: 0,
      stdout: expect.stringMatching(/^Restored/),
    });
    expect(await job.ask()).toBe('whole');
    expect(readdirSync(store)).toEqual([]);
    expect(await service.nextLine()).toBe(`Dumped ${job.pid} (holder) for uid ${ALICE}`);
  });

  test('takes a family with its shared memory, by --tree, by PIDs and from the library', async () => {
    const { alice, serve } = sharedServer();
    await serve();
    const family = await alice.job('./sharer', 'memfd', '16', '2');
    const members = (await family.nextLine()).trim().split(' ').map(Number);
    const library = (call: string) =>
      alice.node('--input-type=module', '-e', `import * as dumptop from './dist/index.js'; await dumptop.${call}`);
    const rounds = [
      [() => alice.run('dump', '--tree', family.pid), () => alice.run('restore', '--tree', family.pid)],
      [() => alice.run('dump', '--together', ...members), () => alice.run('restore', '--all')],
      [() => library(`dump([${family.pid}], { tree: true })`), () => library(`restore([${members}])`)],
    ];
    for (const [generation, [dump, restore]] of rounds.entries()) {
      expect(await dump()).toMatchObject({ exitCode: 0, stderr: '' });
      const images = await alice.json('images');
      expect(pidsOf(images).sort()).toEqual(members.toSorted());
      expect(Math.max(...images.map(({ freedBytes }) => freedBytes))).toBeGreaterThan(15 * MIB);
      expect(await restore()).toMatchObject({ exitCode: 0, stderr: '' });
      process.kill(members[generation], 'SIGUSR1');
      expect(await family.nextLine()).toBe(`whole ${generation}`);
    }
  });

  test('keeps to their own store where their rights are enough, and `restore --all` takes both', async () => {
    const { alice, serve, store } = sharedServer();
    await serve();
    const withRights = (...args) =>
      execa('./node', ['dist/dumptop.js', ...args.map(String)], { ...alice.as, extendEnv: false });
    const [own, served] = [
      await alice.job('./node', 'dist/dumptop.js', 'run', '--', './holder', '4'),
      await alice.job(),
    ];
    await withRights('dump', own.pid);
    expect(readdirSync(store)).toEqual([]);
    await alice.json('dump', served.pid);
    expect(pidsOf(await alice.json('images'))).toEqual([own.pid, served.pid]);
    expect(pidsOf(JSON.parse((await withRights('restore', '--all', '--json')).stdout))).toEqual([served.pid, own.pid]);
    expect([await own.ask(), await served.ask()]).toEqual(['whole', 'whole']);
  });

  test('chooses a job by its name', async () => {
    const { alice, serve, folder } = sharedServer();
    await serve();
    const name = `job-${ALICE}`;
    cpSync(join(folder, 'holder'), join(folder, name));
    const job = await alice.job(`./${name}`);
    expect(pidsOf(await alice.json('dump', name))).toEqual([job.pid]);
    expect(pidsOf(await alice.json('restore', name))).toEqual([job.pid]);
    expect(await job.ask()).toBe('whole');
  });

  test('is told what the service does not do', async () => {
    const { alice, serve, store } = sharedServer();
    await serve();
    const job = await alice.job();
    for (const [flags, said] of [
      [['-o', alice.home], 'takes no --output'],
      [['--pipe', 'cat > /dev/null'], 'takes no --pipe'],
      [['--label', 'watch idle 1:1'], 'would not wake it'],
    ]) {
      const stderr = expect.stringContaining(`The service dumps your own jobs for you, but ${said}.`);
      expect(await alice.run('dump', job.pid, ...flags)).toMatchObject({ exitCode: 5, stderr });
    }
    const line = `./no-ptrace ./node dist/dumptop.js dump --together ${job.pid} $$; exit $?`;
    const shell = await execa('bash', ['-c', line], { ...alice.as, extendEnv: false, reject: false });
    expect(shell).toMatchObject({ exitCode: 4, stderr: expect.stringContaining('an ancestor of dumptop') });
    expect(readdirSync(store)).toEqual([]);
    expect(await job.ask()).toBe('whole');
  });

  test('has a share of the store, which an ended job gives back', async () => {
    const { alice, bob, serve, store } = sharedServer();
    await serve('--share', '24M');
    const [first, second, bobs] = await Promise.all([alice, alice, bob].map(({ job }) => job('./holder', '16')));
    // At once, so that neither is in the store when the other is asked for.
    const tries = await Promise.all([first, second].map(({ pid }) => alice.run('dump', pid, '--compress', 'none')));
    expect(tries.map(({ exitCode }) => exitCode).sort()).toEqual([0, 6]);
    const [dumped, refused] = tries[0].exitCode === 0 ? [first, second] : [second, first];
    expect(tries.map(({ stderr }) => stderr).join()).toMatch(/your share .* left of 24 MiB, and the dump needs 16 MiB/);
    expect(await refused.ask()).toBe('whole');
    await bob.json('dump', bobs.pid);
    for (const job of [dumped, bobs]) job.child.kill('SIGKILL');
    await Promise.all([dumped.exited, bobs.exited]);
    await alice.json('dump', refused.pid);
    expect(await alice.json('images', '--prune')).toEqual([]);
    expect(pidsOf(await bob.json('images', '--prune'))).toEqual([bobs.pid]);
    expect(readdirSync(store)).toHaveLength(2);
    await alice.json('restore', refused.pid);
    expect(await refused.ask()).toBe('whole');
  });

  test('is told of a service that has died, and root restores the job without it', async () => {
    const { alice, serve, json } = sharedServer();
    const service = await serve();
    const job = await alice.job();
    await alice.json('dump', job.pid);
    service.child.kill('SIGKILL');
    await service.exited;
    const stderr = expect.stringMatching(/can't be reached \(ECONNREFUSED\), so the dumps that the service keeps/);
    expect(await alice.run('images')).toMatchObject({ exitCode: 0, stderr });
    await json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });
});

describe.skipIf(lacks('the screen', 'gcc', 'root', 'tmux'))('the screen of such a user', () => {
  test('dumps a part, then the rest, and restores', async () => {
    const server = sharedServer();
    const { alice, store } = server;
    await server.serve();
    const job = await alice.job('./holder', '32');
    await alice.json('dump', job.pid, '--free', '8M');
    const become = ['setpriv', `--reuid=${ALICE}`, `--regid=${ALICE}`, '--clear-groups'];
    const env = { ...alice.as.env, DUMPTOP_DIR: join(alice.home, 'store'), XDG_CONFIG_HOME: alice.home };
    const command = [...become, ...alice.underYama, 'dist/dumptop.js', '-p', String(job.pid), '-d', '0.3'];
    const screen = openTerminal(command, { box: server, env, width: 80, height: 24 });
    await screen.shows('partly');
    screen.press('d');
    await screen.shows("Adds to its image: the service's store");
    screen.press('y');
    await screen.shows(`Dumped ${job.pid}`);
    await expect.poll(() => screen.row(job.pid)).toContain('dumped');
    screen.press('r');
    await screen.shows(`Restored ${job.pid}`);
    await expect.poll(() => screen.row(job.pid)).not.toContain('dumped');
    expect([await job.ask(), readdirSync(store)]).toEqual(['whole', []]);
  });
});

describe.skipIf(lacks('the service', 'gcc', 'root', 'python3'))('the command', () => {
  test('takes its socket from systemd, and leaves it there when it stops', async () => {
    const { alice, socket, env } = sharedServer();
    const systemd = `import os, socket, sys
s = socket.socket(socket.AF_UNIX); s.bind(sys.argv[1]); s.listen(); os.chmod(sys.argv[1], 0o666)
assert s.fileno() == 3; s.set_inheritable(True)
os.execve(sys.argv[2], sys.argv[2:], dict(os.environ, LISTEN_FDS='1', LISTEN_PID=str(os.getpid())))`;
    const service = start(
      'python3',
      ['-c', systemd, socket, process.execPath, DUMPTOP, 'serve', '--socket', `${socket}.not`],
      {
        env: { ...process.env, ...env },
      },
    );
    expect(await service.nextLine()).toMatch(/^Serving on systemd's socket/);
    const job = await alice.job();
    await alice.json('dump', job.pid);
    await alice.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
    service.child.kill('SIGTERM');
    expect(await service.exited).toBe(0);
    rmSync(socket);
  });

  test('refuses a user, a socket that is in use, and a file that is none', async () => {
    const { alice, serve, run, socket, folder } = sharedServer();
    await serve();
    const refusal = (exitCode: number, text: string) => ({ exitCode, stderr: expect.stringContaining(text) });
    expect(await alice.run('serve')).toMatchObject(refusal(5, 'only root can serve'));
    expect(await run(['serve', '--socket', socket])).toMatchObject(refusal(4, 'listens at'));
    expect(await run(['serve', '--socket', join(folder, 'holder')])).toMatchObject(refusal(4, 'is not a socket'));
    expect(await run(['serve', '--socket', join(folder, 'x'.repeat(100))])).toMatchObject(refusal(2, '107 bytes'));
    expect(await alice.json('images')).toEqual([]);
  });
});
