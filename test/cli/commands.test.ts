import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listThreads } from '../../src/proc/read.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start, startHolder, state } from '../support/programs.ts';

test.each(['dump', 'restore', 'images', 'inspect', 'doctor', 'run'])(
  '%s --help gives usage and exit codes',
  async (command) => {
    const { exitCode, stdout } = await sandbox().run([command, '--help']);
    expect(exitCode).toBe(0);
    expect(stdout).toMatch(new RegExp(`^Usage: dumptop ${command}.*Exit codes:.*130 +cancelled`, 's'));
  },
);

test.each([
  [['dump'], 2, /missing required argument/],
  [['dump', '12abc'], 2, /Expected a PID/],
  [['dump', '0'], 2, /Expected a PID/],
  [['dump', '4194304', '--compress', 'lzma'], 2, /auto, none, zstd/],
  [['dump', '4194304'], 3, /^dumptop: cannot dump 4194304: there is no such process\.$/],
  [['restore'], 2, /either PIDs or --all/],
  [['inspect', 'nothing'], 3, /nothing: no such file or directory/],
  [['inspect', '.'], 2, /not a regular file/],
  [['run', '--', 'no-such-program'], 3, /cannot run no-such-program/],
  [['\x1b[2J'], 2, /^dumptop: /],
])('dumptop %j fails with a plain message', async (args, exitCode, cause) => {
  const result = await sandbox().run(args);
  expect(result).toMatchObject({ exitCode, stdout: '', stderr: expect.stringMatching(cause) });
  expect(result.stderr).not.toMatch(/\n\s+at |\p{Cc}(?<!\n)/u);
});

test('doctor names each check, and the remedy for a bad store', async () => {
  const { json, run } = sandbox();
  expect((await json('doctor')).map(({ check }) => check)).toEqual(
    expect.arrayContaining(['engine', 'rights', 'store']),
  );
  const { exitCode, stdout } = await run(['doctor'], { env: { DUMPTOP_DIR: '/dev/shm' } });
  expect(exitCode).toBe(1);
  expect(stdout).toMatch(/store +fail +\/dev\/shm is a tmpfs.*\n +Set DUMPTOP_DIR/);
});

test('run becomes its command, with its arguments, streams, signals and exit code', async () => {
  const running = sandbox().run(
    ['run', 'sh', '-c', 'read x; echo $$ "$x" "$1"; grep SigIgn /proc/$$/status; exit 9', 'sh', '--a b'],
    { input: 'in\n' },
  );
  expect(await running).toMatchObject({ exitCode: 9, stdout: `${running.pid} in --a b\nSigIgn:\t0000000000000000` });
});

describe.skipIf(lacks('dump and restore', 'gcc', 'python3', 'ptrace'))('dump and restore', () => {
  test.skipIf(lacks('a namespace', 'root'))(
    'refuse PID 1, dumptop itself and its ancestors, even with --force',
    async () => {
      // In a PID namespace of the test's own, so that a broken guard could reach nothing else.
      const { stderr } = await sandbox().shell(`
      export -f dumptop
      unshare --pid --fork --mount-proc bash -c '
        dumptop dump 1 -f
        bash -c "dumptop dump \\$\\$ -f; true"
        bash -c "exec \\$NODE \\$DUMPTOP dump \\$\\$ -f"; true'`);
      expect(stderr).toMatch(/it is PID 1.*it is an ancestor of dumptop.*it is dumptop itself/s);
    },
  );

  test('refuse a zombie, a thread, a process dumped already and one that is not', async () => {
    const { run, json } = sandbox();
    const parent = start('/usr/bin/python3', ['-c', 'import os; print(os.fork() or os._exit(0), flush=True); input()']);
    const zombie = Number(await parent.nextLine());
    await expect.poll(() => state(zombie)).toBe('Z');
    const holder = await startHolder();
    const refusal = async (...args) => (await run(args)).stderr;
    expect(await refusal('dump', zombie)).toContain('it is a zombie');
    const [, thread] = listThreads(holder.pid);
    expect(await refusal('dump', thread)).toContain(`it is a thread of process ${holder.pid}`);
    expect(await refusal('restore', holder.pid)).toContain('it is not dumped');
    await json('dump', holder.pid);
    expect(await refusal('dump', holder.pid)).toContain('it is already dumped');
  });

  test('need --force for what a session depends on, and keep a hostile name as text', async () => {
    const { run, json, folder } = sandbox();
    const named = async (name: string) => {
      copyFileSync(compile('holder'), join(folder, name));
      const program = start(join(folder, name), ['1']);
      await program.nextLine();
      return program;
    };
    const sshd = await named('sshd');
    expect(await run(['dump', sshd.pid])).toMatchObject({ exitCode: 4, stderr: expect.stringContaining('--force') });
    await json('dump', sshd.pid, '--force');
    const hostile = await named('..\x1b[2J\n$(x)');
    const { stdout } = await run(['dump', hostile.pid]);
    expect(`${stdout}${(await run(['images'])).stdout}`).not.toContain('\x1b');
    expect(await json('restore', '--all')).toMatchObject([{ name: 'sshd' }, { name: '..\x1b[2J\n$(x)' }]);
  });

  test('go on to the next PID after a refusal, but not with --together', async () => {
    const { run } = sandbox();
    const holder = await startHolder();
    expect(await run(['dump', holder.pid, 4194304, '--together'])).toMatchObject({
      exitCode: 3,
      stderr: expect.stringContaining('4194304: there is no such process'),
    });
    expect(await holder.ask()).toBe('whole');
    const { exitCode, stdout } = await run(['dump', 4194304, holder.pid, '--json']);
    expect(exitCode).toBe(3);
    expect(JSON.parse(stdout)).toMatchObject([
      { pid: holder.pid, place: 'store' },
      { pid: 4194304, error: { kind: 'not-found' } },
    ]);
  });

  test('take a tree as one: all are held before any is written, and all are back before any runs', async () => {
    const { json, run, folder } = sandbox();
    const holder = compile('holder');
    const root = start('bash', ['-c', `sleep 1000 | ${holder} 4 & (${holder} 4; true); true`]);
    expect([await root.nextLine(), await root.nextLine()]).toEqual(['ready', 'ready']);
    const family = [root.pid, ...listDescendants([root.pid])];
    const statuses = family.map((pid) => `/proc/${pid}/status`).join(' ');
    const spy = `grep -h ^State ${statuses} >> states`;
    expect(await json('dump', '--tree', root.pid, '--pipe', `${spy}; cat > $DUMPTOP_PID`)).toHaveLength(5);
    const broken = await run([
      'restore',
      '--tree',
      root.pid,
      '--pipe',
      `[ $DUMPTOP_PID != ${family.at(-1)} ] && cat $DUMPTOP_PID`,
    ]);
    expect(broken).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('exit code 1') });
    expect(family.filter((pid) => rss(pid) > MIB)).toEqual([]);
    expect(await json('restore', '--tree', root.pid, '--pipe', `${spy}; cat $DUMPTOP_PID`)).toHaveLength(5);
    expect(readFileSync(join(folder, 'states'), 'utf8')).toBe('State:\tt (tracing stop)\n'.repeat(50));
    expect(await root.ask()).toBe('whole');
  });

  test('leave SIGTERM waiting for the restore, while SIGKILL acts at once', async () => {
    const { json } = sandbox();
    const [termed, killed] = [await startHolder(), await startHolder()];
    await json('dump', termed.pid, killed.pid);
    termed.child.kill('SIGTERM');
    killed.child.kill('SIGKILL');
    expect(await killed.exited).toBe('SIGKILL');
    expect(await json('restore', '--all')).toMatchObject([{ pid: termed.pid }]);
    expect(await termed.exited).toBe('SIGTERM');
  });

  test('end quietly when nobody reads their report, and fail when it cannot be written', async () => {
    const { shell } = sandbox();
    const holder = await startHolder();
    const { stdout, stderr } = await shell(`dumptop dump ${holder.pid} | true; echo $?
      dumptop restore ${holder.pid} > /dev/full; echo $?`);
    expect([stdout, stderr, await holder.ask()]).toEqual(['0\n1', '', 'whole']);
  });

  test('report progress as JSON lines, and as a bar on a terminal', async () => {
    const { run, shell } = sandbox();
    const holder = await startHolder();
    const events = (await run(['dump', holder.pid, '--progress', 'json'])).stderr
      .split('\n')
      .map((line) => JSON.parse(line));
    expect([...new Set(events.map(({ phase }) => phase))]).toEqual(['holding', 'writing', 'syncing', 'freeing']);
    expect(events.at(-1).doneBytes).toBeGreaterThan(8 * MIB);
    const { stdout } = await shell(
      `TERM=xterm script -qec "$NODE $DUMPTOP restore ${holder.pid}" /dev/null < /dev/null`,
    );
    expect(stdout).toMatch(/reading \[\.{20}\] 0 B of 8\.\d MiB.*Restored/s);
  });
});
