import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start } from '../support/programs.ts';
import { startReady } from '../support/screen.ts';
import { isDumped } from './support.ts';

describe.skipIf(lacks('waking a supervisor', 'gcc', 'ptrace'))('workers run before their supervisor', () => {
  test('when dump --wake restores them', async () => {
    const { folder, env } = sandbox();
    const { pid, nextLine } = await startReady(compile('supervisor'), 'sleep', join(folder, 'signs'));
    const words = [DUMPTOP, 'dump', '--wake', '--tree', String(pid)];
    const waiter = start(process.execPath, words, { env: { ...process.env, ...env } });
    while ((await waiter.nextLine()).startsWith('Dumped'));
    expect([pid, ...listDescendants([pid])].every(isDumped)).toBe(true);
    writeFileSync(join(folder, 'signs'), '1');
    waiter.child.kill('SIGTERM');
    expect([await nextLine(), await waiter.exited]).toEqual(['whole', 0]);
  });
});
