import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readLog } from '../../../src/watch/status/log-reader.ts';
import { LogWriter } from '../../../src/watch/status/log-writer.ts';
import { eventForOwner } from '../../../src/watch/status/privacy.ts';
import { sandbox } from '../../support/dumptop.ts';
import { lacks } from '../../support/needs.ts';
import { MIB, startHolder } from '../../support/programs.ts';
import { startWatcher } from '../support.ts';

const time = '2031-05-04T17:20:31.000Z';

function openLog() {
  const box = sandbox();
  const path = box.env.DUMPTOP_LOG_DIR;
  vi.stubEnv('DUMPTOP_LOG_DIR', path);
  onTestFinished(() => void vi.unstubAllEnvs());
  const folder = join(path, String(process.getuid()));
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const warnings: string[] = [];
  const writer = new LogWriter({ path, isPublic: true }, (reason) => warnings.push(reason));
  const read = () => readLog((error) => expect.unreachable(String(error))).map(({ message }) => message);
  return { box, folder, file: join(folder, 'events.jsonl'), writer, warnings, read };
}

test('the log keeps its latest events, in order, in two files of bounded size', async () => {
  const { folder, file, writer, warnings, read } = openLog();
  for (let count = 0; count < 10; count++) {
    writer.add({ time, event: 'warning', message: String(count) });
    await writer.flush();
    // It stands for many more events.
    appendFileSync(file, `${' '.repeat(MIB)}\n`);
  }
  const sizes = readdirSync(folder).map((name) => Math.round(statSync(join(folder, name)).size / MIB));
  expect([sizes, read(), warnings]).toEqual([[4, 2], ['4', '5', '6', '7', '8', '9'], []]);
});

test('text stays text, and a line that was cut short costs no other', async () => {
  const { box, file, writer, read } = openLog();
  const message = '$(touch x) `y` \\n %s \n0 {"time":"1"} \x1b[2J 日本語 ';
  appendFileSync(file, `null\n{"time":"${time}","event":"dum`);
  writer.add({ time, event: 'warning', message });
  await writer.flush();
  expect(read()).toEqual([message]);
  expect((await box.run(['log'])).stdout).toMatch(/^[^\n]*\?0 \{"time":"1"\} \?\[2J 日本語 $/);
});

test("an owner's copy of an event names no other job, and quotes no command", () => {
  const subject = { time, pid: 740, name: 'mine', uid: 1000 };
  const reason = '99 (secret) needs the room';
  const error = { kind: 'failed', message: 'ssh secret failed', remedy: 'See secret.' } as const;
  for (const event of [
    { ...subject, event: 'dump', cause: 'turn', reason, message: reason },
    { ...subject, event: 'failed', error, message: error.message },
  ] as const) {
    expect(JSON.stringify(eventForOwner(event))).not.toContain('secret');
    expect(eventForOwner(event).message).toContain('740 (mine)');
  }
});

describe.skipIf(lacks('the log on a bad disk', 'gcc', 'ptrace'))('a job is dumped and woken', () => {
  async function dumpAndWake(box: ReturnType<typeof sandbox>) {
    const holder = await startHolder(16);
    const watcher = await startWatcher(box, '-p', holder.pid, '--stopped-for', '1s');
    holder.child.kill('SIGSTOP');
    await watcher.until('dumped');
    holder.child.kill('SIGCONT');
    expect(await holder.ask()).toBe('whole');
    await watcher.until('restored');
    expect(await box.json('status')).toHaveLength(1);
    return watcher;
  }

  test('while the log is full, which is said once, and the log goes on when there is room', async () => {
    const { box, file, read } = openLog();
    symlinkSync('/dev/full', file);
    const watcher = await dumpAndWake(box);
    await watcher.until('warning');
    rmSync(file);
    await watcher.stop();
    expect(watcher.all('warning').map(({ reason }) => reason)).toEqual([
      expect.stringMatching(/^cannot write the log/),
    ]);
    expect(read().at(-1)).toBe('Stopped watching');
  });

  test('while the log hangs, and the watcher ends without it', async () => {
    const { box, file } = openLog();
    // Opening a FIFO waits until somebody reads it.
    execFileSync('mkfifo', [file]);
    const watcher = await dumpAndWake(box);
    const status = await watcher.stop();
    execFileSync('ln', [file, `${file}.fifo`]);
    rmSync(file);
    expect([status, await readFile(`${file}.fifo`, 'utf8')]).toEqual([0, expect.stringContaining('"event":"start"')]);
  });
});
