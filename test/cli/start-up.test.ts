import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { startHolder } from '../support/programs.ts';

/** Each adds a millisecond or more to every start. zlib is missing here, since a machine without libdeflate needs it. */
const SLOW_PARTS = ['child_process', 'crypto', 'inspector', 'internal/fs/rimraf', 'module', 'net', 'perf_hooks', 'v8'];

test.skipIf(lacks('start-up', 'gcc', 'ptrace'))('a small dump and its restore load no slow part of Node', async () => {
  const { folder, env } = sandbox();
  const [spy, loaded] = [join(folder, 'spy.cjs'), join(folder, 'loaded')];
  writeFileSync(
    spy,
    `const before = process.moduleLoadList.length;
    process.on('exit', () => require('fs').writeFileSync('${loaded}', process.moduleLoadList.slice(before).join()));`,
  );
  const { pid } = await startHolder(4);
  for (const words of [['dump', '--engine=ptrace'], ['restore']]) {
    await execa(process.execPath, ['--require', spy, DUMPTOP, ...words, `${pid}`], { env, stdio: 'ignore' });
    const parts = readFileSync(loaded, 'utf8').replaceAll('NativeModule ', '').split(',');
    expect(parts).toContain('os');
    expect(parts.filter((part) => SLOW_PARTS.includes(part))).toEqual([]);
  }
});
