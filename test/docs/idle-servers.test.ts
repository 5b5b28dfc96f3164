import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { openShell } from './replay.ts';

test.skipIf(lacks('Redis', 'redis-server', 'ptrace'))('the guide to idle servers goes as shown', async () => {
  const box = sandbox();
  await openShell(box).replay('idle-servers');
  expect(readdirSync(box.store).filter((name) => name.endsWith('.dump'))).toEqual([]);
});
