import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../../support/dumptop.ts';
import { lacks } from '../../support/needs.ts';
import { compile, start, startHolder } from '../../support/programs.ts';
import { startCase } from '../../support/screen.ts';

describe.skipIf(lacks('a shared address space', 'gcc', 'ptrace'))('a process that shares its address space', () => {
  test('is refused also when it is not the first of a dump', async () => {
    const [{ run }, holder] = [sandbox(), await startHolder(1)];
    const { pid } = await startCase('hard-guards', 'clone-vm');
    const { exitCode, stderr } = await run(['dump', '--together', holder.pid, pid]);
    expect([exitCode, stderr]).toEqual([4, expect.stringContaining('shares its address space')]);
  });

  test('is refused if it comes to do so during the dump of another', async () => {
    const [{ run, folder }, holder] = [sandbox(), await startHolder(1)];
    const late = start('bash', ['-c', 'read; exec "$0" clone-vm', compile('hard-guards')]);
    const pipe = 'touch begun; until [ -e go ]; do sleep 0.05; done; cat > $DUMPTOP_PID';
    const dumping = run(['dump', holder.pid, late.pid, '--pipe', pipe]);
    await expect.poll(() => existsSync(join(folder, 'begun'))).toBe(true);
    expect(await late.ask()).toBe('ready');
    writeFileSync(join(folder, 'go'), '');
    expect((await dumping).stderr).toContain('shares its address space');
  });
});
