// What a new user does, starting from the last commit.
import { mkdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { fetchFromConda, lacksMicromamba } from '../support/conda.ts';
import { DUMPTOP, ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, PROGRAMS, rss, start, startHolder } from '../support/programs.ts';
import { openTerminal } from '../support/screen.ts';
import { startRedisWithClient } from './redis.ts';

const LIMIT_MS = 900_000;

async function freshClone() {
  const box = sandbox();
  const clone = join(box.folder, 'clone');
  await execa('git', ['clone', '--quiet', ROOT, clone]);
  return { ...box, clone };
}

/** A PATH with Node, npm and git, and no compiler. */
async function barePath(folder: string) {
  const bin = join(folder, 'bare');
  mkdirSync(bin);
  symlinkSync(process.execPath, join(bin, 'node'));
  for (const name of ['npm', 'git', 'sh', 'sed', 'basename', 'uname'])
    symlinkSync((await execa('which', [name])).stdout, join(bin, name));
  return bin;
}

describe.skipIf(lacks('installing', 'git', 'gcc', 'tmux', 'redis-server', 'root'))('from a fresh clone', () => {
  test.each(['npm pack', 'a git URL'])(
    'dumptop installed by %s dumps and restores with no compiler',
    async (way) => {
      const { folder, clone, env } = await freshClone();
      const options = { cwd: folder, env: { ...env, PATH: await barePath(folder) } };
      const from = way === 'npm pack' ? [] : [`git+file://${clone}`];
      const cwd = way === 'npm pack' ? clone : folder;
      const packed = join(cwd, (await execa('npm', ['pack', '--silent', ...from], { ...options, cwd })).stdout);
      await execa('npm', ['install', '--global', '--prefix', join(folder, 'prefix'), '--no-audit', packed], options);
      await execa('rm', ['-r', clone]);
      const dumptop = join(folder, 'prefix/bin/dumptop');
      const holder = await startHolder();
      await execa(dumptop, ['dump', String(holder.pid), '--compress', 'zstd'], options);
      expect(rss(holder.pid)).toBeLessThan(MIB);
      expect((await execa(dumptop, ['list'], options)).stdout).toContain(String(holder.pid));
      await execa(dumptop, ['restore', String(holder.pid)], options);
      expect(await holder.ask()).toBe('whole');
    },
    LIMIT_MS,
  );

  test(
    'npm start, then d, takes a Redis of 1 GiB under 1 MiB; r in a later run brings back its data and its client',
    async () => {
      const box = await freshClone();
      const redis = await startRedisWithClient(box.folder, 1_000_000);
      const before = [await redis.ask('client id'), await redis.ask('debug digest')];
      expect(rss(redis.pid)).toBeGreaterThan(1024 * MIB);
      const npmStart = async () => {
        const command = ['sh', '-c', `cd clone && npm start -- -p ${redis.pid}; echo "ended with $?"`];
        const screen = openTerminal(command, {
          box,
          env: {
            ...process.env,
            ...box.env,
            TERM: 'xterm-256color',
            PATH: `${dirname(process.execPath)}:${process.env.PATH}`,
          },
        });
        const shows = (text: string) =>
          expect.poll(() => screen.text(), { timeout: 300_000, interval: 250 }).toContain(text);
        await shows('redis-server');
        return { screen, shows };
      };
      const first = await npmStart();
      first.screen.press('d');
      await first.shows('Frees');
      first.screen.press('y');
      await first.shows(`Dumped ${redis.pid}`);
      first.screen.press('q');
      await first.shows('ended with 0');
      expect(rss(redis.pid)).toBeLessThan(MIB);

      const second = await npmStart();
      second.screen.press('r');
      await second.shows(`Restored ${redis.pid}`);
      expect([await redis.ask('client id'), await redis.ask('debug digest')]).toEqual(before);
    },
    LIMIT_MS,
  );
});

describe.skipIf(lacks('later versions of Node', 'libzstd1', 'root') || lacksMicromamba('later Nodes'))(
  'a later Node',
  () => {
    test.each([22, 24])(
      'Node %d runs dumptop, and is dumped by it',
      async (major) => {
        const { env } = sandbox();
        const node = join(await fetchFromConda('node', [`nodejs=${major}`]), 'bin/node');
        const worker = start(node, [join(PROGRAMS, 'worker.js')]);
        expect(await worker.nextLine()).toBe('ready');
        await execa(node, [DUMPTOP, 'dump', String(worker.pid), '--compress', 'zstd'], { env });
        expect(rss(worker.pid)).toBeLessThan(MIB);
        await execa(node, [DUMPTOP, 'restore', String(worker.pid)], { env });
        expect(await worker.ask()).toBe('whole');
        const screen = openTerminal([node, DUMPTOP, '-p', String(worker.pid)]);
        await expect.poll(() => screen.pids()).toEqual([worker.pid]);
      },
      LIMIT_MS,
    );
  },
);
