// Output that nobody takes must not keep a job waiting.
import { execFileSync } from 'node:child_process';
import { closeSync, constants, existsSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { readStat } from '../../src/proc/stat.ts';
import { DUMPTOP, ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start, startHolder } from '../support/programs.ts';
import { isDumped } from './support.ts';

type Box = ReturnType<typeof sandbox>;

/** Runs dumptop on a terminal that Ctrl-S has stopped already. */
async function startOnStoppedTerminal(box: Box, ...args: Array<string | number>) {
  const shown = join(box.folder, 'shown');
  const command = ['sh', '-c', 'read -r _; exec "$@"', '-', process.execPath, DUMPTOP, ...args.map(String)];
  const options = { env: { ...process.env, ...box.env, SHOWN: shown, TERM: 'xterm' }, cwd: box.folder };
  const terminal = start(compile('terminal'), ['own', ...command], options);
  const pid = Number(await terminal.nextLine());
  terminal.child.stdin?.write('\x13\r');
  return {
    pid,
    shown: () => (existsSync(shown) ? readFileSync(shown, 'utf8') : ''),
    goOn: () => terminal.child.stdin?.write('\x11'),
    ending: async () => (await terminal.nextLine()) && terminal.nextLine(),
  };
}

/** The writing end of a pipe that is full, and that nobody reads. */
function openFullPipe(box: Box) {
  const path = join(box.folder, 'pipe');
  execFileSync('mkfifo', [path]);
  const filler = openSync(path, constants.O_RDWR | constants.O_NONBLOCK);
  onTestFinished(() => closeSync(filler));
  expect(() => {
    for (;;) writeSync(filler, Buffer.alloc(4096));
  }).toThrow('EAGAIN');
  return openSync(path, 'w');
}

async function stopAndContinue(holder: Awaited<ReturnType<typeof startHolder>>) {
  process.kill(holder.pid, 'SIGSTOP');
  await expect.poll(() => isDumped(holder.pid)).toBe(true);
  process.kill(holder.pid, 'SIGCONT');
  expect(await holder.ask()).toBe('whole');
}

const WATCH = ['watch', '--stopped-for', '0.1s', '--min-size', '1M'];

describe.skipIf(lacks('output that nobody takes', 'gcc', 'ptrace'))('output that nobody takes', () => {
  test('a watcher works on after Ctrl-S, and shows all of it after Ctrl-Q', async () => {
    const [box, holder] = [sandbox(), await startHolder()];
    const watcher = await startOnStoppedTerminal(box, ...WATCH, '-p', holder.pid, '--on-event', 'echo hook');
    await stopAndContinue(holder);
    expect(watcher.shown()).not.toContain('Watching');
    watcher.goOn();
    await expect.poll(watcher.shown).toMatch(/Watching.*Dumping.*Restor/s);
  });

  test.for(['terminal', 'pipe'])('at SIGTERM a watcher restores and ends, with a stopped %s', async (kind) => {
    const [box, holder] = [sandbox(), await startHolder()];
    const args = [...WATCH, '-p', String(holder.pid)];
    const startOnPipe = () => {
      const fd = openFullPipe(box);
      const options = { env: { ...process.env, ...box.env } };
      const { pid, exited } = start(process.execPath, [DUMPTOP, ...args], { ...options, stdio: ['ignore', fd, fd] });
      closeSync(fd);
      return { pid, ending: async () => `exit ${await exited}` };
    };
    const watcher = kind === 'pipe' ? startOnPipe() : await startOnStoppedTerminal(box, ...args);
    process.kill(holder.pid, 'SIGSTOP');
    await expect.poll(() => isDumped(holder.pid)).toBe(true);
    process.kill(watcher.pid, 'SIGTERM');
    expect(await watcher.ending()).toBe('exit 0');
    expect(isDumped(holder.pid)).toBe(false);
  });

  test.for([
    ['a file', []],
    ['commands that talk', ['--pipe', 'echo out >&2; cat > image', '--restore-pipe', 'echo in >&2; cat image']],
  ] as const)('dump --wake to %s wakes after Ctrl-S', async ([, flags]) => {
    const [box, holder] = [sandbox(), await startHolder()];
    const waiter = await startOnStoppedTerminal(box, 'dump', '--wake', holder.pid, ...flags);
    await expect.poll(() => isDumped(holder.pid)).toBe(true);
    expect(await holder.ask()).toBe('whole');
    expect(waiter.shown()).not.toContain('Dumped');
    expect(readStat(waiter.pid)?.name).toBe('dumptop');
    waiter.goOn();
    expect(await waiter.ending()).toBe('exit 0');
    expect(waiter.shown()).toMatch(flags.length > 0 ? /out\r.*Dumped.*in\r.*Restored/s : /Dumped.*Waking.*Restored/s);
  });

  test('a backlog is bounded, and what it lacks is counted', async () => {
    const script = `
      import { queueOutput, startOutputQueues } from '${ROOT}/src/sys/output-queue.ts';
      startOutputQueues({ onError() {}, onDropped: (lines) => queueOutput(2, String(lines)) });
      for (let line = 0; line < 5000; line++) queueOutput(1, 'x'.repeat(1023) + '\\n');`;
    const { stdout, stderr } = await execa(process.execPath, ['--import=tsx', '--input-type=module', '-e', script]);
    expect([stdout.split('\n').length, stderr]).toEqual([1024, '3976']);
  });
});
