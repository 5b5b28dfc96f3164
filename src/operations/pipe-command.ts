// The user's `--pipe` command.
import { isUtf8 } from 'node:buffer';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { execa, type Options } from 'execa';
import { Failure } from '../errors.ts';
import type { Chunks } from '../image/streams.ts';
import { unlessGone } from '../proc/read.ts';
import { listDescendants } from '../processes/family.ts';
import type { Outlet } from '../store/outlet.ts';
import { unlessAborted } from '../store/remote.ts';
import { StreamOutlet } from '../store/stream-outlet.ts';
import { awaitedLater } from '../sys/buffers.ts';
import { listIgnored, wasIgnored } from '../sys/ignored-signals.ts';
import { bindChecked, ioctl } from '../sys/libc.ts';
import { isOutputQueued, queueOutput } from '../sys/output-queue.ts';
import { shellEnvironment, shellWords } from '../sys/shell.ts';
import { printable } from '../text/printable.ts';

const O_CLOEXEC = 0o2000000;
const FIONREAD = 0x541b;
const MAX_CHATTER_BYTES = 2048;
const pipe2 = bindChecked('int pipe2(void *, int)');

interface Running {
  readonly output: Readable;
  /** Settles when the command has ended, and rejects unless it succeeded. */
  readonly ended: Promise<void>;
  stop(): void;
}

/** Node's own pipes are sockets, which a command can't open as /dev/stdin or /dev/stdout. */
function openPipe(): { readEnd: number; writeEnd: number } {
  const ends = new Int32Array(new ArrayBuffer(8));
  pipe2(ends, O_CLOEXEC);
  const [readEnd = -1, writeEnd = -1] = ends;
  return { readEnd, writeEnd };
}

/** A command that wrote to a stopped terminal itself would wait there, and the job with it. */
function relayErrors(): number {
  const { readEnd, writeEnd } = openPipe();
  new Socket({ fd: readEnd, readable: true, writable: false })
    .on('data', (data) => queueOutput(2, data))
    .on('error', () => {})
    .unref();
  return writeEnd;
}

function start(command: string, pid: number, stdin: Options['stdin']): Running {
  const [shell, ...flags] = shellWords();
  const env = { ...shellEnvironment(), DUMPTOP_PID: String(pid) };
  const { readEnd, writeEnd } = openPipe();
  const errorEnd = isOutputQueued() ? relayErrors() : undefined;
  // Node resets a child's signals.
  const traps = listIgnored().map((name) => `trap '' ${name.replace('SIG', '')}; `);
  const stopSignal = wasIgnored('SIGTERM') ? 'SIGKILL' : 'SIGTERM';
  const child = execa(shell, [...flags, '-c', traps.join('') + command], {
    stdin,
    stdout: writeEnd as Options['stdout'],
    stderr: (errorEnd as Options['stderr']) ?? 'inherit',
    buffer: false,
    reject: false,
    // execa's own clean-up would end dumptop at the signal that should only cancel.
    cleanup: false,
    env,
    extendEnv: false,
  });
  closeSync(writeEnd);
  if (errorEnd !== undefined) closeSync(errorEnd);
  const output = new Socket({ fd: readEnd, readable: true, writable: false });
  const ended = child.then(({ failed, exitCode, signal }) => {
    if (failed)
      throw new Failure(
        'failed',
        `the command ${signal ? `was killed by ${signal}` : `failed with exit code ${exitCode}`}`,
      );
  });
  const stop = (): void => {
    // The shell passes no signal on, and a process group of its own would keep ssh from prompting on the terminal.
    const isRunning = child.pid !== undefined && child.exitCode === null && child.signalCode === null;
    const descendants = isRunning ? listDescendants([child.pid as number]) : [];
    child.kill(stopSignal);
    for (const descendant of descendants) unlessGone(() => process.kill(descendant, stopSignal));
    output.destroy();
    child.unref();
  };
  return { output, ended: awaitedLater(ended), stop };
}

/** Shows what a command says, and refuses when that is the image itself, which would then be nowhere. */
async function showChatter(output: Chunks): Promise<void> {
  let said = Buffer.alloc(0);
  for await (const chunk of output) {
    said = Buffer.concat([said, chunk]);
    if (said.length > MAX_CHATTER_BYTES) break;
  }
  if (said.length > MAX_CHATTER_BYTES || !isUtf8(said) || said.includes(0)) {
    throw new Failure(
      'usage',
      'the command printed the image instead of storing it',
      'Add -o FILE, or redirect inside the command.',
    );
  }
  const text = said.toString().split('\n').map(printable).join('\n');
  if (!queueOutput(2, text)) process.stderr.write(text);
}

/** Feeds the image to a command, whose output goes to `into`. It is finished only if the command read it all and succeeded. */
export function commandOutlet(command: string, pid: number, signal: AbortSignal, into?: Outlet): Outlet {
  // The reading end stays open here too, to show afterwards what the command left unread.
  const { readEnd, writeEnd } = openPipe();
  const input = new StreamOutlet(writeEnd, signal);
  const { output, ended, stop } = start(command, pid, readEnd as Options['stdin']);
  signal.addEventListener('abort', stop, { once: true });
  const drained = (async () => {
    if (!into) return showChatter(output);
    for await (const chunk of output) await into.write(chunk);
  })();
  // A command that waits for the held process may outlast its signal.
  const done = awaitedLater(unlessAborted(Promise.all([drained, ended]), signal));
  awaitedLater(done.finally(() => input.close()));
  const unread = new Failure('failed', 'the command ended without reading the whole image');
  return {
    async write(bytes) {
      await input.write(bytes).catch(async () => {
        await done;
        throw unread;
      });
    },
    async finish() {
      await input.finish();
      await done;
      const unreadBytes = new Int32Array(new ArrayBuffer(4));
      ioctl(readEnd, FIONREAD, unreadBytes);
      if (unreadBytes[0] !== 0) throw unread;
      await into?.finish();
    },
    async close() {
      signal.removeEventListener('abort', stop);
      stop();
      await input.close();
      closeSync(readEnd);
      await Promise.allSettled([drained]);
      await into?.close();
    },
  };
}

/** A command's output. `input` is a descriptor for its standard input. */
export async function* commandChunks(command: string, pid: number, signal: AbortSignal, input?: number): Chunks {
  const { output, ended, stop } = start(command, pid, (input ?? 'inherit') as Options['stdin']);
  signal.addEventListener('abort', stop, { once: true });
  try {
    yield* output;
    await ended;
  } finally {
    signal.removeEventListener('abort', stop);
    stop();
  }
}
