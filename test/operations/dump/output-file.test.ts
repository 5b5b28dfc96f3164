import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sandbox } from '../../support/dumptop.ts';
import { lacks } from '../../support/needs.ts';
import { startHolder } from '../../support/programs.ts';

test.skipIf(lacks('a log over its quota', 'gcc', 'strace', 'ptrace'))(
  'a command ends although the file of its output takes no sync',
  async () => {
    const [{ shell, folder }, holder] = [sandbox(), await startHolder(2)];
    const strace = 'strace -f -o trace -P "$PWD/log" -e trace=fsync -e inject=fsync:error=EDQUOT';
    const command = `${strace} timeout 20 "$NODE" "$DUMPTOP" dump ${holder.pid} >log 2>&1`;
    expect((await shell(command)).exitCode).toBe(0);
    expect(readFileSync(join(folder, 'log'), 'utf8')).toMatch(/^Dumped .*\n$/);
  },
);
