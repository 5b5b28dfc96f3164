// Real programs under load. `npm run soak` takes each through 50 cycles.
import { chmodSync, chownSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { readText } from '../../src/proc/read.ts';
import { listDescendants } from '../../src/proc/tree.ts';
import { LIMIT_MS, SOAK } from '../safety/bench.ts';
import { ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, PROGRAMS, rss, start } from '../support/programs.ts';
import { openTerminal } from '../support/screen.ts';
import { startRedisWithClient } from './redis.ts';

const CYCLES = SOAK ? 50 : 2;
const USER = { uid: 65534, gid: 65534 };

type Box = ReturnType<typeof sandbox>;

/** Every other cycle is compressed. */
async function cycles(box: Box, pid: number, check: (cycle: number) => Promise<void>, staysMiB = 1) {
  for (let cycle = 0; cycle < CYCLES; cycle++) {
    await box.json('dump', pid, '--compress', cycle % 2 ? 'zstd' : 'none');
    expect(rss(pid)).toBeLessThan(staysMiB * MIB);
    await box.json('restore', pid);
    await check(cycle);
  }
}

async function worker(file: string, args: string[], find = (pid: number) => pid) {
  const program = start(file, args);
  expect(await program.nextLine()).toBe('ready');
  await cycles(sandbox(), find(program.pid), async () => expect(await program.ask()).toBe('whole'));
}

function userFolder(box: Box) {
  const folder = join(box.folder, 'user');
  chmodSync(box.folder, 0o755);
  mkdirSync(folder);
  chownSync(folder, USER.uid, USER.gid);
  return folder;
}

function real(name: string, needs: string[], run: () => Promise<void>) {
  test.skipIf(lacks(name, 'root', ...needs))(name, run, LIMIT_MS);
}

describe(`${CYCLES} cycles of`, () => {
  real('Node', [], () => worker(process.execPath, [join(PROGRAMS, 'worker.js')]));

  real('Python with NumPy', ['python3-numpy'], () => worker('/usr/bin/python3', [join(PROGRAMS, 'worker.py')]));

  real('a JVM', ['default-jdk-headless'], () => worker('java', ['-Xmx128m', join(PROGRAMS, 'Worker.java'), '100000']));

  real('a Go program', ['golang-go'], async () => {
    const program = join(ROOT, '.cache/programs/worker-go');
    await execa('go', ['build', '-o', program, 'worker.go'], {
      cwd: PROGRAMS,
      env: { GOCACHE: join(ROOT, '.cache/go') },
    });
    await worker(program, []);
  });

  real('a process in its own PID and mount namespaces', ['gcc'], () =>
    worker(
      'unshare',
      ['--pid', '--fork', '--mount-proc', '--kill-child', compile('holder'), '16'],
      (pid) => listDescendants([pid])[0],
    ),
  );

  real('Redis under redis-benchmark', ['redis-server'], async () => {
    const box = sandbox();
    const redis = await startRedisWithClient(box.folder, 30_000);
    const digest = await redis.ask('debug digest');
    const load = start(
      'redis-benchmark',
      ['-s', redis.path, '--dbnum', '1', '-c', '8', '-n', '1000000000', '-t', 'incr'],
      { stdio: 'ignore' },
    );
    const counter = async () => Number((await redis.ask('get counter:__rand_int__')).split('\n')[1] ?? 0);
    await redis.ask('select 1');
    await cycles(box, redis.pid, async () => {
      const before = await counter();
      await expect.poll(counter).toBeGreaterThan(before);
    });
    expect(load.child.exitCode).toBeNull();
    load.child.kill('SIGKILL');
    await expect.poll(() => redis.ask('info clients')).toContain('connected_clients:1\r');
    expect(await redis.ask('info commandstats')).toContain(`cmdstat_incr:calls=${await counter()},`);
    await redis.ask('flushdb');
    expect(await redis.ask('debug digest')).toBe(digest);
  });

  real('a PostgreSQL backend inside a transaction', ['postgresql'], async () => {
    const box = sandbox();
    const data = userFolder(box);
    const bin = (await execa('sh', ['-c', 'ls -d /usr/lib/postgresql/*/bin | tail -n 1'])).stdout;
    await execa(`${bin}/initdb`, ['-D', data, '-U', 'test', '--no-sync', '--locale=C'], { ...USER, cwd: data });
    const server = start(`${bin}/postgres`, ['-D', data, '-k', data, '-h', '', '-F'], {
      ...USER,
      cwd: data,
      stdio: 'ignore',
    });
    const client = ['-h', data, '-U', 'test', '-d', 'postgres'];
    await expect.poll(async () => (await execa(`${bin}/pg_isready`, client, { reject: false })).exitCode).toBe(0);
    const psql = start(`${bin}/psql`, [...client, '-qAtX']);
    const backend = Number(
      await psql.ask('begin; create temp table t as select generate_series(1, 100000) n; select pg_backend_pid();'),
    );
    try {
      // Its shared buffers stay, as do the pages that it still shares with the postmaster.
      await cycles(
        box,
        backend,
        async (cycle) =>
          expect(await psql.ask('insert into t values (1); select sum(n) from t;')).toBe(`${5_000_050_001 + cycle}`),
        16,
      );
      expect(await psql.ask('commit; select count(*) from t;')).toBe(`${100_000 + CYCLES}`);
    } finally {
      // Its children have process groups of their own, and its shared memory needs an orderly end.
      server.child.kill('SIGQUIT');
      await server.exited;
    }
  });

  real('a sandboxed Chromium renderer', ['chromium'], async () => {
    const box = sandbox();
    const home = userFolder(box);
    const quiet = ['gpu', 'quic', 'background-networking', 'component-update', 'sync', 'breakpad'].map(
      (part) => `--disable-${part}`,
    );
    const flags = [
      '--headless',
      '--no-first-run',
      ...quiet,
      '--remote-debugging-pipe',
      `--user-data-dir=${home}`,
      'about:blank',
    ];
    // A network namespace with nothing in it keeps the browser to itself.
    const browser = start('unshare', ['--net', `--setuid=${USER.uid}`, `--setgid=${USER.gid}`, 'chromium', ...flags], {
      cwd: home,
      env: { HOME: home, PATH: process.env.PATH },
      stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'],
    });
    const [, , , requests, replies] = browser.child.stdio;
    let received = '';
    let lastId = 0;
    replies.on('data', (chunk) => {
      received += chunk;
    });
    const call = async (method: string, params = {}, sessionId?: string) => {
      const id = ++lastId;
      requests.write(`${JSON.stringify({ id, method, params, sessionId })}\0`);
      const reply = () =>
        received
          .split('\0')
          .slice(0, -1)
          .map((text) => JSON.parse(text))
          .find((message) => message.id === id);
      await expect.poll(reply, { timeout: 120_000 }).toBeDefined();
      return reply().result;
    };
    const { targetId } = await call('Target.createTarget', { url: 'about:blank' });
    const { sessionId } = await call('Target.attachToTarget', { targetId, flatten: true });
    const evaluate = async (expression: string) =>
      (await call('Runtime.evaluate', { expression }, sessionId)).result.value;
    await evaluate(
      'data = new Uint32Array(2e7).map((_, i) => i); ticks = 0; setInterval(() => { document.body.textContent = ticks++ }, 5)',
    );
    const renderers = listDescendants([browser.pid]).filter((pid) =>
      readText(`/proc/${pid}/cmdline`)?.includes('--type=renderer'),
    );
    const [renderer] = renderers.sort((a, b) => rss(b) - rss(a));
    expect(readText(`/proc/${renderer}/status`)).toContain('Seccomp:\t2');
    await cycles(
      box,
      renderer,
      async () => {
        const before = await evaluate('ticks');
        expect(await evaluate('data.every((value, i) => value === i)')).toBe(true);
        await expect.poll(() => evaluate('ticks')).toBeGreaterThan(before);
      },
      32,
    );
  });

  real('vim in a terminal, typed at while dumped', ['vim', 'tmux'], async () => {
    const box = sandbox();
    writeFileSync(join(box.folder, 'text'), 'first\n');
    const vim = openTerminal(['vim', '--clean', '-n', 'text'], { box });
    await vim.shows('first');
    const lines = Array.from({ length: CYCLES }, (_, cycle) => `line ${cycle}.`);
    for (const line of lines) {
      await box.json('dump', vim.pid);
      vim.type(`o${line}\x1b`);
      expect(rss(vim.pid)).toBeLessThan(MIB);
      await box.json('restore', vim.pid);
      await vim.shows(line);
    }
    vim.type(':wq\r');
    await expect.poll(() => readFileSync(join(box.folder, 'text'), 'utf8')).toBe(['first', ...lines, ''].join('\n'));
  });
});
