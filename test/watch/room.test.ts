// `run --need` on real jobs. An amount with `+` doesn't depend on what the rest of the machine does meanwhile.
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start, startHolder, state } from '../support/programs.ts';
import { openTerminal, startReady } from '../support/screen.ts';
import { isDumped, PATIENCE, uniqueTag } from './support.ts';

type Box = ReturnType<typeof sandbox>;
const QUICK = ['--idle-for', '300ms'];

/** It spins in one thread, and echoes on a Unix socket in the other. */
const BUSY_SERVER = `
import socket, sys, threading
data = b'x' * (40 << 20)
server = socket.socket(socket.AF_UNIX); server.bind(sys.argv[1]); server.listen()
def serve():
    while True: server.accept()[0].sendall(b'%d' % data.count(b'x'))
threading.Thread(target=serve).start()
print('ready', flush=True)
while True: pass`;
const CLIENT = `import socket; s = socket.socket(socket.AF_UNIX); s.connect('socket'); print(s.recv(99).decode())`;

async function startStopped(mib: number) {
  const holder = await startHolder(mib);
  process.kill(holder.pid, 'SIGSTOP');
  await expect.poll(() => state(holder.pid)).toBe('T');
  return holder;
}

/** Resolves once the command runs. It ends with 7 when it gets a line. */
async function startRun(box: Box, need: string, jobs: Array<{ pid: number }>, more: string[] = []) {
  const words = ['run', '--need', need, ...QUICK, '-p', jobs.map(({ pid }) => pid).join(), ...more];
  const run = start(process.execPath, [DUMPTOP, ...words, '--', 'sh', '-c', 'echo $$; read x; exit 7'], {
    env: { ...process.env, ...box.env },
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const command = Number(await run.nextLine());
  expect(command).toBeGreaterThan(0);
  return { ...run, command, keeper: listDescendants([run.pid]).find((pid) => pid !== command) as number };
}

describe.skipIf(lacks('run --need', 'gcc', 'python3', 'tmux', 'ptrace'))('run --need', () => {
  test('takes the stopped job, then part of the idlest, and puts all back with the exit code', async () => {
    const box = sandbox();
    // The scheduler's clock, which tells who ran last, differs between CPUs.
    const [, cpu] = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
    const startPinned = (mib: string) => startReady('taskset', '-c', cpu, compile('holder'), mib);
    const [idlest, recent, stopped] = [await startPinned('40'), await startPinned('60'), await startStopped(20)];
    await recent.ask();
    const run = await startRun(box, '+32M', [idlest, recent, stopped]);
    expect([idlest, recent, stopped].map(({ pid }) => isDumped(pid))).toEqual([true, false, true]);
    expect(rss(stopped.pid)).toBeLessThan(4 * MIB);
    expect(rss(idlest.pid)).toBeGreaterThan(20 * MIB);
    expect(rss(idlest.pid)).toBeLessThan(32 * MIB);
    await run.ask();
    expect(await run.exited).toBe(7);
    expect([isDumped(idlest.pid), isDumped(stopped.pid), readdirSync(box.store)]).toEqual([false, false, []]);
    await expect.poll(() => state(stopped.pid)).toBe('T');
    process.kill(stopped.pid, 'SIGCONT');
    expect([await idlest.ask(), await stopped.ask()]).toEqual(['whole', 'whole']);
  });

  test('wakes an idle job on input and a stopped one on SIGCONT, also while it is stopped itself', async () => {
    const [idle, stopped] = [await startHolder(20), await startStopped(20)];
    const run = await startRun(sandbox(), '+36M', [idle, stopped]);
    process.kill(-run.pid, 'SIGSTOP');
    expect([isDumped(idle.pid), isDumped(stopped.pid)]).toEqual([true, true]);
    expect(await idle.ask()).toBe('whole');
    process.kill(stopped.pid, 'SIGCONT');
    expect(await stopped.ask()).toBe('whole');
    process.kill(-run.pid, 'SIGCONT');
    await run.ask();
    expect(await run.exited).toBe(7);
  });

  test('takes a working server that was chosen, and wakes it for the command', async () => {
    const box = sandbox();
    const tag = uniqueTag();
    await startReady('python3', '-c', BUSY_SERVER, join(box.folder, 'socket'), tag);
    const words = ['run', '--need', '+30M', ...QUICK, '--match', `${tag}$`, '--', 'python3', '-c', CLIENT];
    const { exitCode, stdout, stderr } = await box.run(words);
    expect([exitCode, stdout]).toEqual([0, String(40 * MIB)]);
    expect(stderr).toMatch(/Dumped \d+ \(python3\).*\n.*Waking .* input arrived/);
  });

  test.skipIf(lacks('a namespace', 'root'))('leaves working jobs, its ancestors and its terminal alone', async () => {
    // In a namespace of its own, all processes are this test's.
    const box = sandbox();
    writeFileSync(
      join(box.folder, 'scene.py'),
      `import os, pty, subprocess, sys
data = b'x' * (30 << 20)
master, slave = pty.openpty()
def job(code, **more):
    child = subprocess.Popen([sys.executable, '-c', "d = b'x' * (30 << 20); print(flush=True)\\n" + code], stdin=-1, stdout=-1, **more)
    child.stdout.readline()
    return child
jobs = [job('while True: pass'), job('input()', pass_fds=[master]), job('input()')]
print(*[one.pid for one in jobs], flush=True)
os.close(master)
for more in [[], ['-p', str(jobs[1].pid)]]:
    subprocess.run(['setsid', '-wc', *sys.argv[1:], *more, '--', 'true'], stdin=slave)`,
    );
    const dryRun = '"$NODE" "$DUMPTOP" run --need +50M --idle-for 300ms --dry-run --json';
    const { stdout, stderr } = await box.shell(
      `unshare --pid --fork --kill-child --mount-proc sh -c 'python3 scene.py "$@"; :' - ${dryRun}`,
    );
    const [pids, all, chosen] = stdout.split('\n');
    const [working, terminal, idle] = pids.split(' ').map(Number);
    const spared = [{ pid: terminal, reason: 'it shows the terminal that dumptop runs in' }];
    const jobs = [
      { pid: idle, state: 'idle' },
      { pid: working, state: 'working' },
    ];
    expect(JSON.parse(all)).toMatchObject({ fits: false, jobs, spared });
    expect(JSON.parse(chosen)).toMatchObject({ fits: false, jobs: [], spared });
    expect(stderr).toMatch(/can give only 3\d MiB.*\n.*choose working jobs with -p or --match/);
  });

  test.each(['|', '| cat |'])('spares a job that feeds the command through `%s`', async (pipe) => {
    // Nothing would wake it, and the command would wait for its output for ever.
    const { stdout } = await sandbox().shell(`
      python3 -c 'import os; d = b"x" * (20 << 20); print(os.getpid(), flush=True)
while True: pass' ${pipe} {
        read pid; dumptop run --need +10M -p $pid ${QUICK.join(' ')} --dry-run --json -- cat; kill $pid; }`);
    const spared = [{ reason: "it writes to the command's input" }];
    expect(JSON.parse(stdout)).toMatchObject({ fits: false, jobs: [], spared });
  });

  test('leaves a job dumped that someone else was quicker to dump', async () => {
    const box = sandbox();
    const holder = await startStopped(20);
    const first = join(box.folder, 'first.cjs');
    writeFileSync(
      first,
      `if (process.argv[2] === 'dump')
        require('child_process').execFileSync(process.execPath, [process.argv[1], 'dump', '${holder.pid}'], { env: ${JSON.stringify(box.env)} });`,
    );
    const env = { NODE_OPTIONS: `--require=${first}` };
    const { exitCode, stderr } = await box.run(['run', '--need', '+10M', ...QUICK, '-p', holder.pid, '--', 'true'], {
      env,
    });
    expect([exitCode, stderr, isDumped(holder.pid)]).toEqual([6, expect.not.stringContaining('restore'), true]);
  });

  test('dumps nothing and runs nothing for a dry run, too large an amount, or a missing command', async () => {
    const { run, folder, store } = sandbox();
    const [holder, avoided] = [await startStopped(20), await startReady(compile('holder'), '41')];
    const scope = [...QUICK, '-p', holder.pid, avoided.pid, '--avoid', ' 41$'];
    const switches = () => /^voluntary_ctxt_switches.*/m.exec(readFileSync(`/proc/${holder.pid}/status`, 'utf8'))[0];
    const before = switches();
    expect(await run(['run', '--need', '+10M', '-n', ...scope, '--', 'touch', 'ran'])).toMatchObject({
      exitCode: 0,
      stdout: expect.stringMatching(new RegExp(`${holder.pid} +holder +stopped +20 MiB +10 MiB$`)),
    });
    for (const need of ['+30M', '100%']) {
      expect(await run(['run', '--need', need, ...scope, '--', 'touch', 'ran'])).toMatchObject({
        exitCode: 6,
        stderr: expect.stringMatching(/^dumptop: cannot make room: .* can give only 20 MiB.\nThe command was not run/),
      });
    }
    expect(await run(['run', '--need', '+10M', ...scope, '--', 'no-such-command'])).toMatchObject({
      exitCode: 3,
      stderr: expect.stringMatching(/^dumptop: cannot run no-such-command/),
    });
    expect([existsSync(join(folder, 'ran')), readdirSync(store), switches()]).toEqual([false, [], before]);
    expect(await run(['run', '--need', '1M', ...scope, '--', 'echo', 'hi'])).toMatchObject({
      stdout: 'hi',
      stderr: '',
    });
  });

  test('brings the jobs back if the command cannot start after all', async () => {
    const { run, folder } = sandbox();
    const holder = await startStopped(20);
    writeFileSync(join(folder, 'script'), '#!/no/such/shell\n', { mode: 0o755 });
    expect(await run(['run', '--need', '+10M', '-p', holder.pid, '--', './script'])).toMatchObject({
      exitCode: 3,
      stderr: expect.stringMatching(/Dumped[\s\S]*cannot run[\s\S]*Restored/),
    });
    expect(isDumped(holder.pid)).toBe(false);
  });

  test.each([
    ['--need 3 true', 'needs a unit'],
    ['--need 0 true', 'more than nothing'],
    ['--need 1G --json true', 'needs --dry-run'],
    ['--match x true', 'nothing without --need'],
  ])('refuses %s', async (words, why) => {
    const { exitCode, stderr } = await sandbox().run(['run', '-p', process.pid, ...words.split(' ')]);
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining(why)]);
  });

  test('passes SIGTERM on, and restores', async () => {
    const holder = await startStopped(20);
    const run = await startRun(sandbox(), '+10M', [holder]);
    process.kill(run.pid, 'SIGTERM');
    expect([await run.exited, isDumped(holder.pid)]).toEqual([143, false]);
  });

  test.each(['pid', 'keeper'] as const)('the jobs come back by themselves if its %s is killed', async (victim) => {
    const holder = await startStopped(20);
    const run = await startRun(sandbox(), '+10M', [holder]);
    process.kill(run[victim], 'SIGKILL');
    await expect.poll(() => isDumped(holder.pid), PATIENCE).toBe(false);
    process.kill(holder.pid, 'SIGCONT');
    expect(await holder.ask()).toBe('whole');
  });

  test('without the keeper, a job that cannot come back holds up no other, and is tried again at the end', async () => {
    const box = sandbox();
    const [stuck, other] = [await startStopped(30), await startStopped(20)];
    const run = await startRun(box, '+40M', [stuck, other]);
    const image = join(box.store, readdirSync(box.store).find((name) => name.startsWith(`${stuck.pid}-`)) as string);
    renameSync(image, join(box.folder, 'aside'));
    process.kill(run.keeper, 'SIGKILL');
    await expect.poll(() => isDumped(other.pid), PATIENCE).toBe(false);
    expect(isDumped(stuck.pid)).toBe(true);
    renameSync(join(box.folder, 'aside'), image);
    await run.ask();
    expect([await run.exited, isDumped(stuck.pid)]).toEqual([7, false]);
  });

  test.each(['run --need 1M -p PID -- sh -c "echo Wait""ing; sleep 999"', 'dump --wake PID', 'watch -n -p PID'])(
    'in the background, %s ends without undoing what an editor has set on the terminal',
    async (words) => {
      const holder = await startHolder(20);
      const terminal = openTerminal(['bash', '--norc']);
      const command = `${process.execPath} ${DUMPTOP} ${words.replace('PID', `${holder.pid}`)}`;
      terminal.type(`${command} & read; stty -icanon; kill %1; wait; clear; stty -a; read\r`);
      await terminal.shows(/^Waiting|Watching/m);
      terminal.type('\r');
      await terminal.shows('icanon iexten');
      expect(terminal.text()).toContain('-icanon iexten');
    },
  );

  test('one restore --all brings all back after both are killed', async () => {
    const box = sandbox();
    const jobs = [await startHolder(20), await startStopped(20)];
    const run = await startRun(box, '+30M', jobs);
    for (const signal of ['SIGSTOP', 'SIGKILL']) for (const pid of [run.keeper, run.pid]) process.kill(pid, signal);
    expect(await box.json('restore', '--all')).toHaveLength(2);
    process.kill(jobs[1].pid, 'SIGCONT');
    for (const job of jobs) expect(await job.ask()).toBe('whole');
  });

  test.each(['Ctrl-C', 'a closed terminal'])('restores after %s', async (ending) => {
    const holder = await startStopped(20);
    const terminal = openTerminal(['bash', '--norc']);
    terminal.type(
      `${process.execPath} ${DUMPTOP} run --need +10M -p ${holder.pid} -- sh -c 'echo $((6*7))s; exec cat'\r`,
    );
    await terminal.shows('42s');
    expect(isDumped(holder.pid)).toBe(true);
    if (ending === 'Ctrl-C') {
      terminal.press('C-c');
      await terminal.shows('Restored');
      terminal.type('echo code $?\r');
      await terminal.shows('code 130');
    } else terminal.close();
    await expect.poll(() => isDumped(holder.pid), PATIENCE).toBe(false);
    await expect.poll(() => readdirSync(terminal.box.store), PATIENCE).toEqual([]);
  });
});
