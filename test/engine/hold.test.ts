// The steps of a hold, taken one by one on a real process.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ptraceEngine } from '../../src/engine/ptrace/index.ts';
import { findTarget } from '../../src/proc/target.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start } from '../support/programs.ts';

describe.skipIf(lacks('holds', 'gcc', 'ptrace'))('a hold', () => {
  test('frees nothing of a process that is not parked, and lets it go on whole', async () => {
    // Node would take the ptrace stop of its own child for an exit, so a shell stands between.
    const { pid: shell, nextLine, ask } = start('sh', ['-c', '"$0" 8; :', compile('holder')]);
    expect(await nextLine()).toBe('ready');
    const pid = Number(readFileSync(`/proc/${shell}/task/${shell}/children`, 'utf8'));
    const hold = await ptraceEngine.hold(findTarget(pid), { includeShared: false });
    try {
      const observer = { signal: new AbortController().signal, advance() {} };
      const write = await hold.saveThreads({ async write() {} }, observer);
      const segment = await write(Number.POSITIVE_INFINITY);
      expect(segment.memoryBytes).toBeGreaterThanOrEqual(8 * MIB);
      await expect(async () => segment.free()).rejects.toThrow(`expected ${pid} to be parked`);
      expect(rss(pid)).toBeGreaterThanOrEqual(8 * MIB);
    } finally {
      await hold[Symbol.asyncDispose]();
    }
    expect(await ask()).toBe('whole');
  });
});
