import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DUMPTOP, sandbox } from '../../support/dumptop.ts';
import { lacks } from '../../support/needs.ts';
import { MIB, PROGRAMS, rss, start, startHolder } from '../../support/programs.ts';
import { startRedis } from '../../watch/redis.ts';
import { isDumped } from '../../watch/support.ts';

async function dumpAndWake(box: ReturnType<typeof sandbox>, ...args: Array<string | number>) {
  const options = { env: { ...process.env, ...box.env }, cwd: box.folder, stdio: 'pipe' as const };
  const waiter = start(process.execPath, [DUMPTOP, 'dump', '--wake', ...args.map(String)], options);
  const said = { stderr: '' };
  waiter.child.stderr?.on('data', (text) => {
    said.stderr += text;
  });
  let line = await waiter.nextLine();
  while (line.startsWith('Dumped')) line = await waiter.nextLine();
  expect(line, said.stderr).toMatch(/^Waiting/);
  return { ...waiter, said };
}

/** Accepts one connection, and reads it only when a line comes on standard input. */
const SLOW_READER = `
import socket, sys
server = socket.create_server(('127.0.0.1', 0))
unconnected = socket.socket()
print(server.getsockname()[1], flush=True)
client, _ = server.accept()
client.recv(1, socket.MSG_PEEK)
print('unread', flush=True)
sys.stdin.readline()
print(client.recv(100).decode(), flush=True)`;

const DATAGRAM_READER = `
import socket
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(('127.0.0.1', 0))
print(server.getsockname()[1], flush=True)
print(server.recv(100).decode(), flush=True)`;

describe.skipIf(lacks('dump --wake', 'gcc', 'root', 'redis-server', 'python3'))('dump --wake', () => {
  test('a new client of a dumped Redis sees only a delay', async () => {
    const box = sandbox();
    const redis = await startRedis(box.folder);
    const waiter = await dumpAndWake(box, redis.pid);
    expect(rss(redis.pid)).toBeLessThan(MIB);
    expect(await redis.ask('debug', 'digest')).toBe(redis.digest);
    expect(await waiter.nextLine()).toMatch(/^Waking \d+ \(redis-server\): input arrived/);
    expect(await waiter.exited).toBe(0);
    expect(readdirSync(box.store)).toEqual([]);
  });

  test('so does a client that was connected before, with the image through commands', async () => {
    const box = sandbox();
    const redis = await startRedis(box.folder);
    const client = redis.connect();
    const ping = async () => client.write('PING\r\n') && String((await once(client, 'data'))[0]);
    await ping();
    const waiter = await dumpAndWake(box, redis.pid, '--pipe', 'cat > image', '--restore-pipe', 'cat image');
    expect(await ping()).toBe('+PONG\r\n');
    expect(await waiter.exited).toBe(0);
    client.destroy();
  });

  test('a datagram wakes it, and is still there to read', async () => {
    const server = start('python3', ['-c', DATAGRAM_READER]);
    const port = await server.nextLine();
    const box = sandbox();
    await dumpAndWake(box, server.pid, '-o', 'image');
    await box.shell(`printf hello > /dev/udp/127.0.0.1/${port}`);
    expect(await server.nextLine()).toBe('hello');
  });

  test('data that was unread before does not wake it, more does, and none is lost', async () => {
    const server = start('python3', ['-c', SLOW_READER]);
    const client = connect(Number(await server.nextLine()), '127.0.0.1').on('error', () => {});
    client.write('old ');
    await server.nextLine();
    const box = sandbox();
    const waiter = await dumpAndWake(box, server.pid);
    expect(await box.json('images')).toContainEqual(expect.objectContaining({ pid: server.pid, state: 'dumped' }));
    expect(waiter.said.stderr).toMatch(/has unread input on descriptor \d+; only new input wakes it/);
    client.write('new');
    expect(await waiter.exited).toBe(0);
    expect(await server.ask()).toBe('old new');
  });

  test('a request to terminate lets it shut down in its own way', async () => {
    const box = sandbox();
    const redis = await startRedis(box.folder);
    const waiter = await dumpAndWake(box, redis.pid);
    redis.child.kill('SIGTERM');
    expect(await waiter.nextLine()).toContain('it was sent SIGTERM');
    expect(await redis.exited).toBe(0);
  });

  test("it keeps none of the process's sockets open, and ends when the process is killed", async () => {
    const box = sandbox();
    const redis = await startRedis(box.folder);
    const waiter = await dumpAndWake(box, redis.pid);
    waiter.child.kill('SIGSTOP');
    redis.child.kill('SIGKILL');
    await redis.exited;
    expect((await once(redis.connect(), 'error'))[0].code).toBe('ECONNREFUSED');
    waiter.child.kill('SIGCONT');
    expect(await waiter.nextLine()).toContain('has ended');
    expect(await waiter.exited).toBe(0);
  });

  test('each process wakes by itself, and Ctrl-C restores the rest', async () => {
    // Node gives a child a socket for its standard input.
    const [first, second] = [await startHolder(), await startHolder()];
    const waiter = await dumpAndWake(sandbox(), first.pid, second.pid);
    expect(await first.ask()).toBe('whole');
    expect(await waiter.nextLine()).toMatch(/^Waking/);
    expect(await waiter.nextLine()).toMatch(/^Restored/);
    expect(isDumped(second.pid)).toBe(true);
    waiter.child.kill('SIGINT');
    expect(await waiter.exited).toBe(0);
    expect(await second.ask()).toBe('whole');
  });

  test('the record says who waits, and keeps the label', async () => {
    const [box, holder] = [sandbox(), await startHolder(1)];
    const waiter = await dumpAndWake(box, holder.pid, '--label', 'mine');
    const [{ id }] = await box.json('images');
    expect(JSON.parse(readFileSync(join(box.store, `${id}.json`), 'utf8'))).toMatchObject({
      label: 'mine',
      dumperUid: expect.any(Number),
      purpose: { cause: 'wake', waker: { pid: waiter.pid } },
    });
    expect([await holder.ask(), await waiter.exited]).toEqual(['whole', 0]);
  });

  test('with --together, one wakes all', async () => {
    const [first, second] = [await startHolder(), await startHolder()];
    const waiter = await dumpAndWake(sandbox(), '--together', first.pid, second.pid);
    expect(await first.ask()).toBe('whole');
    expect(await waiter.exited).toBe(0);
    expect(isDumped(second.pid)).toBe(false);
  });

  test('wakes a process for a waiter on its lock', async () => {
    const box = sandbox();
    const words = [join(PROGRAMS, 'waits.py'), 'flock', box.folder];
    const holder = start('python3', words);
    await holder.nextLine();
    const waiter = await dumpAndWake(box, holder.pid);
    expect(await start('python3', [...words, `${holder.pid}`]).exited).toBe(0);
    expect(await waiter.nextLine()).toContain('another process waits for a lock');
  });

  test('refuses an image that it could not read back', async () => {
    const [box, holder] = [sandbox(), await startHolder(1)];
    for (const [reason, ...place] of [
      ['an image that it can read back', '-o', '-'],
      ['--pipe and --restore-pipe together', '--pipe', 'cat > image'],
    ]) {
      expect(await box.run(['dump', holder.pid, '--wake', ...place])).toMatchObject({
        exitCode: 2,
        stderr: expect.stringContaining(reason),
      });
    }
    expect(await holder.ask()).toBe('whole');
  });
});
