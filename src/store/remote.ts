// Files on a mount whose server may never answer. Even SIGKILL can't end every such wait, so a child does the waiting.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { Failure } from '../errors.ts';
import type { Chunks } from '../image/streams.ts';
import { unlessGone } from '../proc/read.ts';
import { awaitedLater } from '../sys/buffers.ts';

/** A file's size, or why there is none: the mount gave an error, or no answer in time. */
export type Answer = number | 'missing' | 'failed' | 'silent';

/** A file's attributes may be cached, but `stat -f` always asks the server. */
const PROBE_SCRIPT = `for path; do
  read -r _ || exit
  said=$(stat -f -- "$path" 2>&1 > /dev/null && stat -L -c %s -- "$path" 2>&1) || case $said in
    *'No such file'* | *'Not a directory'* | *'Permission denied'*) said=missing ;;
    *) said=failed ;;
  esac
  echo "$said"
done`;

/** GNU's dd keeps what it reads out of the page cache. */
const READ_SCRIPT = `exec < "$1"
stat -L -c %u /proc/self/fd/0 >&3 || exit
exec 3>&-
dd if=/dev/null iflag=nocache status=none 2> /dev/null && exec dd bs=2M iflag=nocache status=none
exec cat`;

/** It shares nothing with dumptop, so that nobody who waits for dumptop waits for it too. */
function startShell(script: string, paths: readonly string[], stdio: Array<'pipe' | 'ignore'>): ChildProcess {
  const env = { PATH: `${process.env.PATH ?? ''}:/usr/bin:/bin`, LC_ALL: 'C' };
  const absolute = paths.map((path) => (path.startsWith('/') ? path : `${process.cwd()}/${path}`));
  const child = spawn('/bin/sh', ['-c', script, 'dumptop', ...absolute], { stdio, env, cwd: '/', detached: true });
  child.on('error', () => {});
  return child;
}

function abandon(child: ChildProcess): void {
  const { pid, exitCode, signalCode } = child;
  if (pid !== undefined && exitCode === null && signalCode === null) unlessGone(() => process.kill(-pid, 'SIGKILL'));
  for (const stream of child.stdio) stream?.destroy();
  child.unref();
}

/** Settles as `work` does, unless `signal` aborts first. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
    if (signal.aborted) abort();
  });
}

/** Looks at paths one by one, each when it is asked to. */
export class Probe implements Disposable {
  private readonly child: ChildProcess;
  private readonly lines: AsyncIterator<string>;
  private isSilent = false;

  constructor(paths: readonly string[]) {
    this.child = startShell(PROBE_SCRIPT, paths, ['pipe', 'pipe', 'ignore']);
    this.child.stdin?.on('error', () => {});
    this.lines = createInterface({ input: this.child.stdout as Readable })[Symbol.asyncIterator]();
  }

  /** After one silence, all the rest are silent. Without a limit it waits until `signal` aborts. */
  async next(limitMs: number | undefined, signal = new AbortController().signal): Promise<Answer> {
    if (this.isSilent) return 'silent';
    this.child.stdin?.write('\n');
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<undefined>((resolve) => {
      // An answer that came while dumptop was busy is read first.
      if (limitMs !== undefined) timer = setTimeout(() => setImmediate(resolve, undefined), limitMs);
    });
    const line = await unlessAborted(Promise.race([this.lines.next(), silence]), signal).finally(() =>
      clearTimeout(timer),
    );
    this.isSilent = line === undefined;
    if (!line) return 'silent';
    return /^\d+$/.test(line.value) ? Number(line.value) : line.value === 'missing' ? 'missing' : 'failed';
  }

  [Symbol.dispose](): void {
    abandon(this.child);
  }
}

/** Reads a file from its start. `checkOwner` sees the owner of what was opened, and throws to refuse. */
export async function* remoteChunks(path: string, signal: AbortSignal, checkOwner?: (uid: number) => void): Chunks {
  const child = startShell(READ_SCRIPT, [path], ['ignore', 'pipe', 'pipe', 'pipe']);
  const [, output, errors, owner] = child.stdio as Readable[];
  // Node discards the output of a child that has ended, unless somebody has begun to read it.
  output?.on('readable', () => {});
  const complaint = awaitedLater((errors as Readable).toArray());
  const ended = awaitedLater(once(child, 'exit'));
  try {
    const uid = (await unlessAborted((owner as Readable).toArray(), signal)).join('');
    if (uid) checkOwner?.(Number(uid));
    const chunks: AsyncIterator<Buffer> = (output as Readable)[Symbol.asyncIterator]();
    for (let next = await unlessAborted(chunks.next(), signal); !next.done; ) {
      yield next.value;
      next = await unlessAborted(chunks.next(), signal);
    }
    const [exitCode] = await unlessAborted(ended, signal);
    if (exitCode === 0) return;
    const cause = /: ([^:\n]+)\n/.exec((await complaint).join(''))?.[1]?.toLowerCase() ?? "it can't be read";
    throw new Failure(cause === 'permission denied' ? 'permission' : 'failed', `${path}: ${cause}`);
  } finally {
    abandon(child);
  }
}

/** It happens when the mount answers, if it ever does. */
export function removeInBackground(path: string): void {
  startShell('exec rm -f -- "$1"', [path], ['ignore', 'ignore', 'ignore']).unref();
}
