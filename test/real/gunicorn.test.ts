import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start } from '../support/programs.ts';

describe.skipIf(lacks('gunicorn', 'gunicorn', 'ptrace'))('gunicorn', () => {
  test.each(['sync', 'gthread'])('keeps its %s workers through a dump that outlasts their timeout', async (kind) => {
    const { json, folder } = sandbox();
    writeFileSync(join(folder, 'app.py'), 'def app(env, start):\n    start("200 OK", [])\n    return [b"whole"]\n');
    const args = ['-b', 'unix:socket', '-w', '2', '-k', kind, '--timeout', '4', '--log-file', 'log', 'app:app'];
    const { pid } = start('gunicorn', args, { cwd: folder });
    const isWaiting = (one) => /poll|select/.test(readFileSync(`/proc/${one}/wchan`, 'utf8'));
    await expect.poll(() => listDescendants([pid]).filter(isWaiting)).toHaveLength(2);
    const workers = listDescendants([pid]);
    await json('dump', '--tree', pid);
    await sleep(4500);
    await json('restore', '--tree', pid);
    await sleep(1500);
    expect(readFileSync(join(folder, 'log'), 'utf8')).not.toContain('WORKER TIMEOUT');
    expect(listDescendants([pid])).toEqual(workers);
  });
});
