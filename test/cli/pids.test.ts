import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { startHolder } from '../support/programs.ts';

describe.skipIf(lacks('naming processes', 'gcc', 'root'))('naming processes', () => {
  test.each(['--pid A,B', '-p A -p B', 'A --pid=B,A', 'A,B'])('%s does for dump, restore and maps', async (form) => {
    const [box, a, b] = [sandbox(), await startHolder(1), await startHolder(1)];
    const args = form.replaceAll('A', a.pid).replaceAll('B', b.pid).split(' ');
    const both = [{ pid: a.pid }, { pid: b.pid }];
    expect(await box.json('dump', ...args)).toMatchObject(both);
    const { stdout } = await box.run(['maps', ...args, '--summary', '--json']);
    const summaries = stdout.split('\n').map((line) => JSON.parse(line));
    expect(summaries).toMatchObject(both.map(({ pid }) => ({ pid, dumped: true })));
    expect(await box.json('restore', ...args)).toMatchObject(both);
    expect([await a.ask(), await b.ask()]).toEqual(['whole', 'whole']);
  });

  test.each([
    ['dump', "missing required argument 'pid'"],
    ['maps', "missing required argument 'pid'"],
    ['dump --pid 7x', 'Expected a PID'],
    ['restore --all --pid 4194304', 'expected either PIDs or --all'],
  ])('%s is a usage error', async (line, cause) => {
    expect(await sandbox().run(line.split(' '))).toMatchObject({ exitCode: 2, stderr: expect.stringContaining(cause) });
  });
});
