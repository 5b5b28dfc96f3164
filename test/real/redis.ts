import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { start } from '../support/programs.ts';

/** A Redis on a Unix socket with `keys` KiB-sized values, and one client that keeps its connection. */
export async function startRedisWithClient(folder: string, keys: number) {
  const path = join(folder, 'redis.socket');
  const settings = [
    '--port',
    '0',
    '--unixsocket',
    path,
    '--save',
    '',
    '--enable-debug-command',
    'yes',
    '--dir',
    folder,
  ];
  const { pid } = start('redis-server', settings, { stdio: 'ignore' });
  await expect.poll(() => existsSync(path)).toBe(true);
  const client = connect(path).on('error', () => {});
  onTestFinished(() => void client.destroy());
  const ask = async (command: string) => {
    client.write(`${command}\r\n`);
    return String((await once(client, 'data'))[0]).trim();
  };
  expect(await ask(`debug populate ${keys} key 1000`)).toBe('+OK');
  return { pid, path, ask };
}
