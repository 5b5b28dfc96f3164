// Quiet is not idle: a job is dumped only if all that it waits for can wake it.
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { DUMPTOP, ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, PROGRAMS, start } from '../support/programs.ts';
import { isDumped, PATIENCE, startWatcher, uniqueTag } from './support.ts';

const WAITS = join(PROGRAMS, 'waits.py');
const WORKING = 'it sleeps between steps';
const LOCKS = ['flock', 'posix-lock', 'ofd-lock', 'lease'];
const WOKEN = ['inotify', 'nested-epoll', 'fifo', 'eventfd', 'signalfd', 'pidfd', 'mqueue', ...LOCKS];
const LEFT_ALONE = {
  sleeps: WORKING,
  'selects-nothing': WORKING,
  'waits-for-event': WORKING,
  'joins-sleeper': WORKING,
  'sleeps-beside-listener': WORKING,
  'joins-beside-listener': WORKING,
  'awaits-timer': WORKING,
  'awaits-beside-listener': WORKING,
  'joins-awaiter-beside-listener': WORKING,
  'awaits-with-port-taken': WORKING,
  'shared-futex': 'it waits on a futex in shared memory',
  'system-v-queue': 'it waits in ',
  mounts: '/mounts',
  'opens-fifo': 'it waits in ',
  'full-pipe': 'it waits to write',
  'closed-in-epoll': 'a file whose descriptor is closed',
};

type Watcher = Awaited<ReturnType<typeof startWatcher>>;

async function startWaiting(kinds: string[], folder: string) {
  const waiters = kinds.map((kind) => start('python3', [WAITS, kind, folder]));
  for (const waiter of waiters) expect(await waiter.nextLine()).toBe('ready');
  return waiters;
}

const reasonsFor = (watcher: Watcher, pid: number) =>
  watcher.events
    .filter((event) => event.message.startsWith(`Warning: ${pid} `) || (event.event === 'dump' && event.pid === pid))
    .map(({ message }) => message);

async function expectLeftAlone(watcher: Watcher, pid: number, reason: string) {
  await expect.poll(() => reasonsFor(watcher, pid), PATIENCE).not.toEqual([]);
  expect(reasonsFor(watcher, pid)).toEqual([expect.stringContaining(reason)]);
}

describe.skipIf(lacks('idle jobs', 'gcc', 'python3', 'ptrace'))('watch --idle-for', () => {
  test('wakes a job for each kind of descriptor that it waits on, and for a waiter on its lock', async () => {
    const box = sandbox();
    const waiters = await startWaiting(WOKEN, box.folder);
    const watcher = await startWatcher(box, '-p', waiters.map(({ pid }) => pid).join(), '--idle-for', '2s');
    for (const { pid } of waiters) await watcher.until('dumped', pid);
    expect(watcher.all('restore')).toEqual([]);
    const callers = waiters.map(({ pid }, at) => start('python3', [WAITS, WOKEN[at], box.folder, `${pid}`]));
    const asleep = new Set(WOKEN);
    for (const [at, { nextLine }] of waiters.entries()) {
      void nextLine().then((line) => line === 'woken' && asleep.delete(WOKEN[at]));
    }
    await expect.poll(() => [...asleep], { timeout: 40_000 }).toEqual([]);
    for (const caller of callers) expect(await caller.exited).toBe(0);
  });

  test('leaves alone a job that sleeps between steps, or whose wait it could not see end', async () => {
    const box = sandbox();
    const waiters = await startWaiting(Object.keys(LEFT_ALONE), box.folder);
    const script = "globalThis.kept = Buffer.alloc(2 ** 24, 1); setInterval(() => {}, 300); console.log('ready')";
    const node = start(process.execPath, ['-e', script]);
    await node.nextLine();
    const pids = [...waiters, node].map(({ pid }) => pid);
    const watcher = await startWatcher(box, '-p', pids.join(), '--idle-for', '5s', '--dry-run');
    for (const [at, reason] of [...Object.values(LEFT_ALONE), WORKING].entries()) {
      await expectLeftAlone(watcher, pids[at], reason);
    }
  });

  test('lets a shell finish its loop of sleeps, with or without its children', async () => {
    const tag = uniqueTag();
    const loop = 'data=$(printf "%08000000d" 0); echo ready; read; for step in 1 2; do sleep 3; done; echo done; read';
    const [alone, whole] = [
      start('bash', ['-c', loop]),
      start('bash', ['-c', loop.replace('sleep 3', `(exec -a ${tag} sleep 3)`), tag]),
    ];
    for (const shell of [alone, whole]) await shell.nextLine();
    await startWatcher(sandbox(), '-p', alone.pid, '--idle-for', '0.5s');
    await startWatcher(sandbox(), '--match', tag, '--idle-for', '0.5s');
    expect(await Promise.all([alone.ask(), whole.ask()])).toEqual(['done', 'done']);
  });

  test('calls off the dump of a server that has read a request just before it is held', async () => {
    const box = sandbox();
    const requests = join(box.folder, 'requests');
    execFileSync('mkfifo', [requests]);
    const [server] = await startWaiting(['answers-late'], box.folder);
    const pause = { NODE_OPTIONS: `--require ${join(PROGRAMS, 'pause-before-hold.cjs')}`, PAUSE_IN: box.folder };
    const watcher = await startWatcher({ env: { ...box.env, ...pause } }, '-p', server.pid, '--idle-for', '2s');
    await expect.poll(() => existsSync(join(box.folder, 'paused')), PATIENCE).toBe(true);
    const seen = watcher.events.length;
    writeFileSync(requests, 'x');
    const outcome = () => watcher.events.slice(seen).find(({ event }) => event === 'failed' || event === 'dumped');
    await expect.poll(outcome, PATIENCE).toBeDefined();
    expect(outcome()?.message).toMatch(/^Called off the dump/);
    expect(await server.nextLine()).toBe('answered');
    await watcher.until('dumped');
    writeFileSync(requests, 'x');
    expect(await server.nextLine()).toBe('answered');
  });

  test('with few descriptors, dumps only the jobs that it can wake, and says so', async () => {
    const box = sandbox();
    const servers = Array.from({ length: 40 }, () => start(compile('holder'), ['1']));
    for (const server of servers) await server.nextLine();
    const pids = servers.map(({ pid }) => pid);
    const words = [process.execPath, DUMPTOP, 'watch', '-p', pids.join(), '--idle-for', '1s', '--min-size', '512K'];
    const watcher = start('bash', ['-c', 'ulimit -n 112; exec "$@"', '-', ...words], {
      env: { ...process.env, ...box.env },
    });
    let log = '';
    watcher.child.stdout?.on('data', (text) => (log += text));
    await expect.poll(() => log, PATIENCE).toContain('is left alone: dumptop has too few file descriptors');
    await expect.poll(() => pids.filter(isDumped).length, PATIENCE).toBeGreaterThan(7);
    expect(await Promise.all(servers.map(({ ask }) => ask()))).toEqual(pids.map(() => 'whole'));
    expect(log).not.toMatch(/Cannot|trouble|too many open/i);
  });

  test('dumps a Node server and a Python REPL, and wakes them', async () => {
    const script = `const server = require('http').createServer((_, response) => response.end('answer'));
      server.listen(0, '127.0.0.1', () => console.log(server.address().port)); setInterval(() => {}, 500)`;
    const server = start(process.execPath, ['-e', script]);
    const port = await server.nextLine();
    const terminal = start('python3', ['-c', "import pty; pty.spawn(['python3', '-q'])"], {
      env: { ...process.env, TERM: 'dumb' },
    });
    let shown = '';
    terminal.child.stdout?.on('data', (text) => (shown += text));
    await expect.poll(() => shown, PATIENCE).toContain('>>>');
    const pids = [server.pid, ...listDescendants([terminal.pid])];
    const watcher = await startWatcher(sandbox(), '-p', pids.join(), '--idle-for', '2s', '--min-size', '1M');
    for (const pid of pids) await watcher.until('dumped', pid);
    expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).toBe('answer');
    terminal.child.stdin?.write('6 * 7\n');
    await expect.poll(() => shown, PATIENCE).toContain('42');
  });
});

describe.skipIf(lacks('Jupyter', 'python3-ipykernel', 'ptrace'))('under watch --idle-for, a Jupyter kernel', () => {
  test('is dumped while it is idle, and not while a cell, a task or a thread sleeps between steps', async () => {
    const box = sandbox();
    const env = { PATH: '/usr/bin', HOME: box.folder };
    const notebook = start('/usr/bin/python3', [join(PROGRAMS, 'notebook.py')], {
      env,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    const pid = Number(await notebook.nextLine());
    onTestFinished(() => void process.kill(pid, 'SIGKILL'));
    const watcher = await startWatcher(box, '-p', pid, '--idle-for', '3s');
    await watcher.until('dumped');
    const cell = notebook.ask(
      "import os, time; [time.sleep(0.5) for _ in iter(lambda: os.path.exists(os.environ['HOME'] + '/go'), True)]; print(6 * 7)",
    );
    await expect.poll(() => reasonsFor(watcher, pid).at(-1), PATIENCE).toContain(WORKING);
    writeFileSync(join(box.folder, 'go'), '');
    expect(await cell).toBe('42');
    await watcher.until('dumped', pid, 2);
    expect(await notebook.ask('print(time.__name__)')).toBe('time');
    const task = "import asyncio; exec('async def poll():\\n while True: await asyncio.sleep(1)')";
    await notebook.ask(`${task}; task = asyncio.create_task(poll())`);
    await watcher.stop();
    const next = await startWatcher(box, '-p', pid, '--idle-for', '3s');
    await expectLeftAlone(next, pid, 'an asyncio task in it waits for a timer');
    const steps = 'lambda: [time.sleep(0.5) for _ in iter(done.is_set, True)]';
    await notebook.ask(
      `import threading; done = threading.Event(); threading.Thread(target=${steps}).start(); task.cancel()`,
    );
    // A watcher warns of a job only once.
    await next.stop();
    const last = await startWatcher(box, '-p', pid, '--idle-for', '3s');
    await expectLeftAlone(last, pid, 'a thread in it sleeps between steps');
    await notebook.ask('done.set()');
    await last.until('dumped');
  });
});

describe.skipIf(lacks('idle runtimes', 'default-jdk-headless', 'golang-go', 'ptrace'))('under watch --idle-for', () => {
  test("a JVM's or Go's own timers are no work, and those of the program are", async () => {
    const box = sandbox();
    const inGo = join(box.folder, 'server');
    const env = { ...process.env, GOCACHE: join(ROOT, '.cache/go') };
    execFileSync('go', ['build', '-o', inGo, 'server.go'], { cwd: PROGRAMS, env });
    execFileSync('/usr/bin/javac', ['-d', box.folder, join(PROGRAMS, 'Server.java')]);
    const startJvm = (kind: string) => start('/usr/bin/java', ['-Xmx32m', '-cp', box.folder, 'Server', kind]);
    const idle = [startJvm('returns'), startJvm('reads'), start(inGo, ['waits'])];
    const working = [startJvm('steps'), startJvm('joins'), start(inGo, ['steps'])];
    const ports = await Promise.all([...idle, ...working].map(({ nextLine }) => nextLine()));
    const pids = [...idle, ...working].map(({ pid }) => pid);
    const watcher = await startWatcher(box, '-p', pids.join(), '--idle-for', '3s', '--min-size', '256K');
    for (const [at, { pid }] of idle.entries()) {
      await watcher.until('dumped', pid);
      expect(await (await fetch(`http://127.0.0.1:${ports[at]}`)).text()).toBe('answer');
    }
    for (const { pid } of working) await expectLeftAlone(watcher, pid, WORKING);
  });
});
