import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { start } from '../support/programs.ts';

async function freePort() {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as { port: number };
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** A Redis on loopback with some 20 MiB of keys. */
export async function startRedis(folder: string) {
  const port = await freePort();
  const settings = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--enable-debug-command', 'yes'];
  const server = start('redis-server', [...settings, '--dir', folder, '--logfile', join(folder, 'redis.log')], {
    stdio: 'ignore',
  });
  const ask = async (...words: string[]) =>
    (await execa('redis-cli', ['-h', '127.0.0.1', '-p', `${port}`, ...words], { reject: false })).stdout;
  await expect.poll(() => ask('ping')).toBe('PONG');
  await ask('debug', 'populate', '20000', 'key', '1000');
  return { ...server, ask, digest: await ask('debug', 'digest'), connect: () => connect(port, '127.0.0.1') };
}
